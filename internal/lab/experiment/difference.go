package experiment

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Difference is in dB, with half the width of its 95% confidence interval.
type Difference struct{ Mean, Margin float64 }

// margin is Student's for the mean of the values, or NaN if there is only one.
func margin(values []float64) float64 {
	n := float64(len(values))
	if n < 2 {
		return math.NaN()
	}
	return distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * stat.StdErr(stat.StdDev(values, nil), n)
}

// psnrLead pairs the runs that had the same seed, and so the same losses.
func psnrLead(joint, other []Result) Difference {
	leads := make([]float64, min(len(joint), len(other)))
	for i := range leads {
		leads[i] = joint[i].PSNR - other[i].PSNR
	}
	return Difference{stat.Mean(leads, nil), margin(leads)}
}

// squaredErrorLead is the ratio of the mean squared errors over the paired runs. Its interval is by the delta method.
func squaredErrorLead(joint, other []Result) Difference {
	var ours, theirs float64
	shares := make([]float64, min(len(joint), len(other)))
	for i := range shares {
		ours, theirs = ours+joint[i].MSE, theirs+other[i].MSE
	}
	for i := range shares {
		shares[i] = float64(len(shares)) * (other[i].MSE/theirs - joint[i].MSE/ours)
	}
	return Difference{10 * math.Log10(theirs/ours), 10 / math.Ln10 * margin(shares)}
}
