//! A Kalman filter on the change of the weights.
//!
//! A label over T seconds has the error w + G(n′ − n)/T, with n and n′ the sensors' noise at its
//! ends. The controller has answered n within that label, so n and n′ are states of the filter too:
//! its innovation is then independent of the input.

use nalgebra::{DMatrix, DVector};

use super::freedom::Freedom;

/// One equation of a label.
#[derive(Debug, Clone)]
pub struct Row {
    /// Of each freedom, and then of each sensor's noise at the start and at the end.
    pub features: DVector<f64>,
    /// What the checkpoint leaves unexplained.
    pub value: f64,
    /// Without the sensors' part, and that part.
    pub variance: f64,
    pub readings: f64,
}

/// What one label says.
#[derive(Debug, Clone)]
pub struct Evidence<'a> {
    pub freedoms: &'a [Freedom],
    pub rows: Vec<Row>,
    /// For each freedom, the variance that it has gained since the last label.
    pub drifts: Vec<f64>,
    /// For each sensor, the variance of one reading.
    pub sensors: Vec<f64>,
    /// Whether it starts with the reading that the last one ended with.
    pub continues: bool,
    pub duration: f64,
}

/// How well a label was predicted.
#[derive(Debug, Clone, Default)]
pub struct Fit {
    /// For each row, its innovation over that one's standard deviation.
    pub innovations: Vec<f64>,
    /// −ln likelihood, up to a constant.
    pub cost: f64,
}

#[derive(Debug, Clone)]
pub struct Belief {
    /// In the order of a row's features.
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// Whether it took the last label.
    pub follows: bool,
}

impl Belief {
    /// No change, with these standard deviations.
    pub fn new(deviations: &[f64], sensors: usize) -> Self {
        let size = deviations.len() + 2 * sensors;
        let variances = DVector::from_fn(size, |k, _| deviations.get(k).map_or(0.0, |d| d * d));
        let covariance = DMatrix::from_diagonal(&variances);
        Self { mean: DVector::zeros(size), covariance, follows: false }
    }

    /// Adds a variance to one weight, which then tends to `widest` and no further.
    fn loosen(&mut self, k: usize, variance: f64, widest: f64) {
        let widest = widest.max(self.covariance[(k, k)]);
        let variance = variance.min(widest);
        if variance > 0.0 {
            let kept = (1.0 - variance / widest).sqrt();
            self.covariance.row_mut(k).scale_mut(kept);
            self.covariance.column_mut(k).scale_mut(kept);
            self.covariance[(k, k)] += variance;
        }
    }

    /// Allows for a jump.
    pub fn widen(&mut self, freedoms: &[Freedom]) {
        for (k, freedom) in freedoms.iter().enumerate() {
            self.loosen(k, freedom.jump.powi(2), freedom.widest());
        }
    }

    /// Passes a label over.
    pub fn skip(&mut self) {
        self.follows = false;
    }

    /// Makes the last label's end the start, and draws new noise for the end.
    fn read(&mut self, evidence: &Evidence) {
        let (first, count) = (evidence.freedoms.len(), evidence.sensors.len());
        let continues = std::mem::replace(&mut self.follows, true) && evidence.continues;
        for (sensor, &variance) in evidence.sensors.iter().enumerate() {
            let [start, end] = [first + sensor, first + count + sensor];
            self.mean.swap_rows(start, end);
            self.covariance.swap_rows(start, end);
            self.covariance.swap_columns(start, end);
            for fresh in [end].into_iter().chain((!continues).then_some(start)) {
                self.mean[fresh] = 0.0;
                self.covariance.row_mut(fresh).fill(0.0);
                self.covariance.column_mut(fresh).fill(0.0);
                self.covariance[(fresh, fresh)] = variance;
            }
        }
    }

    pub fn absorb(&mut self, evidence: &Evidence) -> Fit {
        self.read(evidence);
        for (k, (freedom, &drift)) in evidence.freedoms.iter().zip(&evidence.drifts).enumerate() {
            self.loosen(k, drift, freedom.widest());
        }
        let mut fit = Fit::default();
        for row in &evidence.rows {
            let along = &self.covariance * &row.features;
            let variance = row.variance + along.dot(&row.features).max(0.0);
            let innovation = row.value - self.mean.dot(&row.features);
            self.mean.axpy(innovation / variance, &along, 1.0);
            self.covariance.ger(-variance.recip(), &along, &along, 1.0);
            let square = innovation * innovation / variance;
            fit.cost += (square + variance.ln()) / 2.0;
            fit.innovations.push(innovation / variance.sqrt());
        }
        fit
    }
}
