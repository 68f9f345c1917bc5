//! How well a model predicts labels.

/// An error of the nominal model, and what a model predicts of it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Comparison {
    pub z: f64,
    pub mean: f64,
    /// The standard deviation of z, noise included.
    pub deviation: f64,
}

/// Running totals over comparisons.
#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub count: u64,
    squared_error: f64,
    squared_z: f64,
    covered: u64,
}

impl Comparison {
    /// Whether z lies within μ ± βσ.
    pub fn covered(&self, beta: f64) -> bool {
        (self.z - self.mean).abs() <= beta * self.deviation
    }
}

impl Score {
    pub fn add(&mut self, comparison: &Comparison, beta: f64) {
        self.count += 1;
        self.squared_error += (comparison.z - comparison.mean).powi(2);
        self.squared_z += comparison.z.powi(2);
        self.covered += u64::from(comparison.covered(beta));
    }

    /// NaN with no comparison, as are the other figures.
    pub fn rmse(&self) -> f64 {
        (self.squared_error / self.count as f64).sqrt()
    }

    /// The error of the nominal model, which predicts z = 0.
    pub fn nominal_rmse(&self) -> f64 {
        (self.squared_z / self.count as f64).sqrt()
    }

    pub fn coverage(&self) -> f64 {
        self.covered as f64 / self.count as f64
    }
}
