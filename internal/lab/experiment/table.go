package experiment

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// WriteCSV writes a header and a row for each case. A figure that a case lacks is left empty.
func (r Report) WriteCSV(w io.Writer) error {
	records := [][]string{append([]string{"setting", "system", "psnr_db", "ci95_db", "mse"}, r.extraNames()...)}
	records[0] = append(records[0], "lead_db", "lead_ci95_db", "psnr_lead_db", "psnr_lead_ci95_db", "runs")
	for _, column := range (&Audit{}).columns() {
		records[0] = append(records[0], column.Name)
	}
	for _, row := range r.Rows {
		record := []string{row.Setting, row.System, decimal(row.PSNR, 3), decimal(row.Margin, 3), decimal(row.MSE, 3)}
		record = append(append(record, r.extras(row, 4)...),
			decimal(row.Lead.Mean, 3), decimal(row.Lead.Margin, 3), decimal(row.PSNRLead.Mean, 3), decimal(row.PSNRLead.Margin, 3), strconv.Itoa(row.Runs))
		for _, column := range row.Audit.columns() {
			record = append(record, decimal(column.Value, 3))
		}
		records = append(records, record)
	}
	return csv.NewWriter(w).WriteAll(records)
}

// WriteTable writes aligned columns for a person to read.
func (r Report) WriteTable(w io.Writer) error {
	var text strings.Builder
	line := func(cells ...[]string) { text.WriteString(strings.Join(slices.Concat(cells...), "\t") + "\n") }
	line([]string{"setting", "system", "PSNR, dB (95%)", "MSE"}, r.extraNames(), []string{"behind in MSE, dB", "in PSNR"})
	for _, row := range r.Rows {
		line([]string{row.Setting, row.System, Difference{row.PSNR, row.Margin}.String(), decimal(row.MSE, 1)}, r.extras(row, 2),
			[]string{row.Lead.String(), row.PSNRLead.String()})
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprint(table, text.String()); err != nil {
		return err
	}
	return table.Flush()
}

func (r Report) extraNames() []string {
	var names []string
	for _, row := range r.Rows {
		for _, column := range row.Extra {
			if !slices.Contains(names, column.Name) {
				names = append(names, column.Name)
			}
		}
	}
	return names
}

func (r Report) extras(row Row, places int) []string {
	var cells []string
	for _, name := range r.extraNames() {
		cells = append(cells, decimal(row.Value(name), places))
	}
	return cells
}

func decimal(value float64, places int) string {
	if math.IsNaN(value) {
		return ""
	}
	return strconv.FormatFloat(value, 'f', places, 64)
}

func (d Difference) String() string {
	if math.IsNaN(d.Margin) {
		return decimal(d.Mean, 2)
	}
	return decimal(d.Mean, 2) + " ± " + decimal(d.Margin, 2)
}
