//! The active set: the limits that the solver holds as equalities, and linear algebra on their face.

use crate::solver::Program;

pub type Vector<const N: usize> = [f64; N];

#[inline(always)]
pub fn dot<const N: usize>(a: &Vector<N>, b: &Vector<N>) -> f64 {
    (1..N).fold(a[0] * b[0], |sum, i| sum + a[i] * b[i])
}

/// a + factor·b
#[inline(always)]
pub fn plus<const N: usize>(a: &Vector<N>, factor: f64, b: &Vector<N>) -> Vector<N> {
    std::array::from_fn(|i| a[i] + factor * b[i])
}

#[inline(always)]
pub fn padded<const N: usize>(values: &[f64]) -> Vector<N> {
    std::array::from_fn(|i| values.get(i).copied().unwrap_or(0.0))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    Min(usize),
    Max(usize),
    Row(usize),
}

impl Limit {
    /// The unit normal and the bound, for normal·u ≤ bound.
    #[inline]
    pub fn half_space<const N: usize>(self, program: &Program) -> (Vector<N>, f64) {
        let axis = |i, sign| std::array::from_fn(|j| if i == j { sign } else { 0.0 });
        match self {
            Self::Min(i) => (axis(i, -1.0), -program.min[i]),
            Self::Max(i) => (axis(i, 1.0), program.max[i]),
            Self::Row(i) => (padded(&program.rows[i].normal), program.rows[i].bound),
        }
    }
}

/// Independent limits, with an orthonormal basis of their normals.
pub struct ActiveSet<const N: usize> {
    /// The inputs; the rest of N is padding.
    dimension: usize,
    pub count: usize,
    pub limits: [Limit; N],
    normals: [Vector<N>; N],
    basis: [Vector<N>; N],
}

impl<const N: usize> ActiveSet<N> {
    pub fn whole_space(dimension: usize) -> Self {
        Self {
            dimension,
            count: 0,
            limits: [Limit::Min(0); N],
            normals: [[0.0; N]; N],
            basis: [[0.0; N]; N],
        }
    }

    /// The part of `vector` that runs along the face.
    #[inline(always)]
    pub fn project(&self, vector: &Vector<N>) -> Vector<N> {
        if self.count == self.dimension {
            return [0.0; N];
        }
        // The second pass removes what rounding left of a large normal part.
        let across = self.basis[..self.count].iter();
        across
            .clone()
            .chain(across)
            .fold(*vector, |rest, axis| plus(&rest, -dot(axis, &rest), axis))
    }

    /// Returns false if the limit depends on those already held.
    pub fn hold(&mut self, limit: Limit, normal: Vector<N>) -> bool {
        let rest = self.project(&normal);
        let length = dot(&rest, &rest).sqrt();
        if length > 1e-10 {
            (self.limits[self.count], self.normals[self.count]) = (limit, normal);
            self.basis[self.count] = rest.map(|value| value / length);
            self.count += 1;
        }
        length > 1e-10
    }

    pub fn release(&mut self, index: usize) {
        for later in index + 1..std::mem::replace(&mut self.count, index) {
            self.hold(self.limits[later], self.normals[later]);
        }
    }

    /// The ν that make gradient + Σ νₖ·normalₖ as small as it can be.
    #[inline]
    pub fn multipliers(&self, gradient: &Vector<N>) -> Vector<N> {
        let (mut rest, mut multipliers) = (*gradient, [0.0; N]);
        for k in (0..self.count).rev() {
            multipliers[k] = -dot(&self.basis[k], &rest) / dot(&self.basis[k], &self.normals[k]);
            rest = plus(&rest, multipliers[k], &self.normals[k]);
        }
        multipliers
    }

    /// Solves (2I + Σ aaᵀ)d = −b along the face, over the vectors a in `bends`, for two b.
    #[inline(always)]
    pub fn newton(&self, bends: &[Vector<N>], sides: [&Vector<N>; 2]) -> [Vector<N>; 2] {
        // LDLᵀ by rank-one updates of 2I, which keep D positive however large a bend is.
        let (mut lower, mut diagonal) = ([[0.0; N]; N], [2.0; N]);
        for bend in bends {
            let (mut rest, mut weight) = (self.project(bend), 1.0);
            for j in 0..N {
                let grown = diagonal[j] + weight * rest[j] * rest[j];
                let (share, kept) = (weight * rest[j] / grown, diagonal[j] / grown);
                for i in j + 1..N {
                    let entry = rest[i];
                    rest[i] -= rest[j] * lower[i][j];
                    lower[i][j] = kept * lower[i][j] + share * entry;
                }
                (diagonal[j], weight) = (grown, weight * kept);
            }
        }
        sides.map(|side| {
            let mut x = self.project(side);
            for i in 1..N {
                x[i] -= (0..i).map(|j| lower[i][j] * x[j]).sum::<f64>();
            }
            for i in (0..N).rev() {
                x[i] = -x[i] / diagonal[i] - (i + 1..N).map(|j| lower[j][i] * x[j]).sum::<f64>();
            }
            self.project(&x)
        })
    }

    /// How far `input` can move along `direction`, and the limit that stops it.
    #[inline]
    pub fn reach(
        &self,
        program: &Program,
        input: &Vector<N>,
        direction: &Vector<N>,
    ) -> Option<(f64, Limit)> {
        let negligible = 1e-13 * direction.iter().fold(0.0, |size: f64, d| size.max(d.abs()));
        let mut nearest: Option<(f64, Limit)> = None;
        let mut consider = |limit, room: f64, speed: f64| {
            if speed > negligible
                && room < speed * nearest.map_or(f64::INFINITY, |n| n.0)
                && !self.limits[..self.count].contains(&limit)
            {
                nearest = Some((room.max(0.0) / speed, limit));
            }
        };
        for (i, (min, max)) in program.min.iter().zip(program.max).enumerate() {
            consider(Limit::Min(i), input[i] - min, -direction[i]);
            consider(Limit::Max(i), max - input[i], direction[i]);
        }
        for (i, row) in program.rows.iter().enumerate() {
            consider(Limit::Row(i), row.room(input), row.along(direction));
        }
        nearest
    }
}
