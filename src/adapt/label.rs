//! One window of either kind of robot, as linear equations in the weights.

use nalgebra::{DMatrix, DVector};

/// Each row is a state's rate, or a joint's effort.
#[derive(Debug)]
pub struct Label {
    /// A column for each row, over all of the model's weights.
    pub features: DMatrix<f64>,
    /// What the checkpoint leaves unexplained.
    pub values: DVector<f64>,
    /// A column for each row: its slopes in the measured rates.
    pub sensing: DMatrix<f64>,
    /// For each row, its unit over that of its state's rate.
    pub units: Vec<f64>,
    /// The variances from a joint that may be stuck, and from what the model's bases leave out.
    pub stiction: Vec<f64>,
    pub missed: Vec<f64>,
    /// As `features`, for the load that an input must carry here.
    pub loads: DMatrix<f64>,
    /// As `features`, for the relative change in each input's effect.
    pub gains: DMatrix<f64>,
}

impl Label {
    pub fn zeros(weights: usize, rows: usize) -> Self {
        Self {
            features: DMatrix::zeros(weights, rows),
            values: DVector::zeros(rows),
            sensing: DMatrix::identity(rows, rows),
            units: vec![1.0; rows],
            stiction: vec![0.0; rows],
            missed: vec![0.0; rows],
            loads: DMatrix::zeros(weights, rows),
            gains: DMatrix::zeros(weights, 0),
        }
    }

    /// Whether it can be a robot's, and not a broken sensor's. The filter's sums of squares must not
    /// overflow either.
    pub fn is_usable(&self, channels: &[Channel]) -> bool {
        /// Times what the inputs can give.
        const ABSURD: f64 = 20.0;
        let matrices = [&self.features, &self.sensing, &self.loads, &self.gains];
        let lists = [&self.units, &self.stiction, &self.missed];
        let mut all = matrices.into_iter().flatten().chain(lists.into_iter().flatten());
        let mut values = self.values.iter().zip(channels);
        values.all(|(value, channel)| value.abs() < ABSURD * channel.scale)
            && all.all(|value| value.abs() < 1e50)
    }
}

/// What stays the same about a row.
#[derive(Debug, Clone, Copy)]
pub struct Channel {
    /// The state whose rate it measures.
    pub state: usize,
    /// What the inputs can give it, in its own unit.
    pub scale: f64,
}
