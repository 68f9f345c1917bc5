//! How well a model predicts labels.

/// An error of the nominal model, and what a model predicts of it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Comparison {
    pub z: f64,
    pub mean: f64,
    /// The standard deviation of z, noise included.
    pub deviation: f64,
}

/// One label against a model.
#[derive(Debug, Clone, Default)]
pub struct Scored {
    /// The error in V̇.
    pub decay: Comparison,
    /// The error in each state's rate, for a model of the dynamics.
    pub rates: Vec<Comparison>,
    /// For an arm: the error in each joint's effort, and that joint's mean command.
    pub efforts: Vec<Comparison>,
    pub commands: Vec<f64>,
    /// Whether the label lies outside the model's bounds by enough to matter.
    pub is_surprise: bool,
    /// Whether it counts towards the coverage that validation asks for, whatever β is.
    pub is_covered: bool,
}

/// The totals of those.
#[derive(Debug, Clone, Default)]
pub struct Scores {
    pub decay: Score,
    pub rates: Vec<Score>,
    pub efforts: Vec<Score>,
}

impl Scores {
    pub fn add(&mut self, scored: &Scored, beta: f64) {
        self.decay.add(&scored.decay, beta);
        for (scores, each) in
            [(&mut self.rates, &scored.rates), (&mut self.efforts, &scored.efforts)]
        {
            scores.resize(each.len(), Score::default());
            scores.iter_mut().zip(each).for_each(|(score, it)| score.add(it, beta));
        }
    }

    /// In the robot's own units, where the model has those: the efforts, or else the rates.
    pub fn rows(&self) -> &[Score] {
        let rows = [&self.efforts, &self.rates].into_iter().find(|rows| !rows.is_empty());
        rows.map_or(std::slice::from_ref(&self.decay), Vec::as_slice)
    }

    /// The geometric mean of each row's error over `other`'s for that row, among those that the model
    /// changes, and the row in which that is highest.
    pub fn over(&self, other: impl Fn(usize, &Score) -> f64) -> (f64, usize) {
        let is_learned = |it: &Score| {
            (it.rmse() - it.nominal_rmse()).abs() > 1e-9 * it.rmse() || it.rmse().is_nan()
        };
        let rows = self.rows().iter().enumerate().filter(|row| is_learned(row.1));
        let ratios: Vec<_> = rows.map(|(k, it)| ((it.rmse() / other(k, it)).ln(), k)).collect();
        let mean = ratios.iter().map(|it| it.0).sum::<f64>() / ratios.len().max(1) as f64;
        (mean.exp(), ratios.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |worst| worst.1))
    }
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
