//! The inputs of the regression, and sets of them.

/// The lengths of a [`Point`]'s parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    pub features: usize,
    pub directions: usize,
    /// p, the number of base kernels.
    pub outputs: usize,
}

impl Shape {
    pub fn width(self) -> usize {
        self.features + self.directions + self.outputs
    }

    pub fn point(self, row: &[f64]) -> Point<'_> {
        let (features, rest) = row.split_at(self.features);
        let (directions, y) = rest.split_at(self.directions);
        Point { features, directions, y }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Point<'a> {
    /// Where the point is, for the kernel's distance.
    pub features: &'a [f64],
    /// A vector s that h is linear in. It is [1] for a stationary kernel.
    pub directions: &'a [f64],
    pub y: &'a [f64],
}

/// Points, row by row.
#[derive(Debug, Clone, PartialEq)]
pub struct Points {
    pub shape: Shape,
    pub values: Vec<f64>,
}

impl Points {
    pub fn new(shape: Shape) -> Self {
        Self { shape, values: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.values.len() / self.shape.width()
    }

    pub fn push(&mut self, point: Point) {
        self.values.extend(point.features.iter().chain(point.directions).chain(point.y));
    }

    pub fn at(&self, index: usize) -> Point<'_> {
        self.shape.point(&self.values[index * self.shape.width()..][..self.shape.width()])
    }

    pub fn iter(&self) -> impl Iterator<Item = Point<'_>> + Clone {
        self.values.chunks_exact(self.shape.width()).map(|row| self.shape.point(row))
    }
}

/// Points with their noisy labels.
#[derive(Debug, Clone, PartialEq)]
pub struct Dataset {
    pub points: Points,
    pub z: Vec<f64>,
}

impl Dataset {
    pub fn new(shape: Shape) -> Self {
        Self { points: Points::new(shape), z: Vec::new() }
    }

    pub fn push(&mut self, point: Point, z: f64) {
        self.points.push(point);
        self.z.push(z);
    }

    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let mut subset = Self::new(self.points.shape);
        indices.into_iter().for_each(|index| subset.push(self.points.at(index), self.z[index]));
        subset
    }

    /// At most `count` samples, evenly spaced.
    pub fn thinned(&self, count: usize) -> Self {
        let count = count.min(self.z.len());
        self.select((0..count).map(|index| index * self.z.len() / count))
    }

    /// The labels' root mean square. The prior mean is zero, so this is their spread.
    pub fn spread(&self) -> f64 {
        (self.z.iter().map(|z| z * z).sum::<f64>() / self.z.len().max(1) as f64).sqrt().max(1e-12)
    }
}
