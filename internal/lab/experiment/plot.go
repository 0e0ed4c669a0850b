package experiment

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"tightrope/internal/lab/score"
)

const plotWidth, plotHeight = 18 * vg.Centimeter, 10 * vg.Centimeter

// The horizontal axis is lengthened by legendShare, which leaves the plot clear from legendLeft on.
const legendShare, legendLeft = 0.45, 11.8 * vg.Centimeter

// palette is Okabe and Ito's, which the colour-blind can tell apart.
var palette = []color.RGBA{
	{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
	{230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255}, {140, 140, 140, 255},
}

// Plot draws the mean squared error, in decibels, for each system into NAME.svg in a folder, and further panels into NAME-2.svg and so on.
func (r Report) Plot(folder string) error {
	for i, rows := range groupBy(r.Rows, func(row Row) string { return row.Panel }) {
		p := plot.New()
		p.Title.Text, p.X.Label.Text, p.Y.Label.Text = r.Experiment.Name, cmp.Or(rows[0].Panel, r.Experiment.Axis), "PSNR of the mean squared error, dB"
		// Names run rightwards from their marks, so that a viewer's wider font covers nothing.
		p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.Padding = true, true, legendLeft, vg.Points(3)
		for system, curve := range groupBy(rows, func(row Row) string { return row.System }) {
			if err := addCurve(p, curve, system); err != nil {
				return err
			}
		}
		var ticks plot.ConstantTicks
		for _, setting := range groupBy(rows, func(row Row) string { return fmt.Sprint(row.X) }) {
			ticks = append(ticks, plot.Tick{Value: setting[0].X, Label: fmt.Sprintf("%.4g", setting[0].X)})
		}
		p.X.Tick.Marker = ticks
		p.X.Max += legendShare * (p.X.Max - p.X.Min)
		name := r.Experiment.Name + ".svg"
		if i > 0 {
			name = fmt.Sprintf("%s-%d.svg", r.Experiment.Name, i+1)
		}
		if err := p.Save(plotWidth, plotHeight, filepath.Join(folder, name)); err != nil {
			return err
		}
	}
	return nil
}

func addCurve(p *plot.Plot, rows []Row, style int) error {
	var data plotutil.ErrorPoints
	for _, row := range rows {
		data.XYs = append(data.XYs, plotter.XY{X: row.X, Y: score.PSNR(row.MSE)})
		data.YErrors = append(data.YErrors, struct{ Low, High float64 }{row.MSEMargin, row.MSEMargin})
	}
	line, points, err := plotter.NewLinePoints(data)
	if err != nil {
		return err
	}
	colour := palette[style%len(palette)]
	line.Color, line.Width, points.Color, points.Shape = colour, vg.Points(1.5), colour, plotutil.Shape(style)
	p.Add(line, points)
	p.Legend.Add(rows[0].System, line, points)
	if math.IsNaN(rows[0].MSEMargin) {
		return nil
	}
	bars, err := plotter.NewYErrorBars(data)
	if err != nil {
		return err
	}
	bars.Color, bars.Width = colour, vg.Points(0.5)
	p.Add(bars)
	return nil
}

// groupBy keeps the order in which keys first appear.
func groupBy(rows []Row, key func(Row) string) [][]Row {
	var groups [][]Row
	for _, row := range rows {
		at := slices.IndexFunc(groups, func(group []Row) bool { return key(group[0]) == key(row) })
		if at < 0 {
			at, groups = len(groups), append(groups, nil)
		}
		groups[at] = append(groups[at], row)
	}
	return groups
}
