//! A kernel evaluated between one point and many, with vector instructions.

use pulp::{Arch, Simd, WithSimd};

use super::simd::{self, Aligned, correlation};
use super::{Kernel, Point, Points};

/// Points laid out for a kernel. For each base kernel i and each vector of points, it holds their
/// coordinates over ℓᵢ and then their directions times wᵢ·yᵢ. Padding has zero directions.
#[derive(Debug)]
pub struct Basis {
    arch: Arch,
    kernel: Kernel,
    /// The number of points, rounded up to whole vectors.
    pub stride: usize,
    coordinate_features: Vec<usize>,
    /// 1/ℓ, for each base kernel and coordinate.
    scales: Vec<f64>,
    table: Aligned,
}

/// The work space for one query of a [`Basis`].
#[derive(Debug)]
pub struct Rows {
    coordinates: Vec<f64>,
    /// The query's scaled coordinates and its directions, each repeated across a vector.
    query: Aligned,
    /// K, the p × stride cross-covariance: K[i][j] = kᵢ(x, xⱼ)·yⱼᵢ.
    pub values: Aligned,
}

impl Basis {
    pub fn new(kernel: &Kernel, points: &Points) -> Self {
        Self::with_arch(Arch::new(), kernel, points)
    }

    pub fn with_arch(arch: Arch, kernel: &Kernel, points: &Points) -> Self {
        let (lanes, coordinate_features) = (simd::lanes(arch), kernel.coordinate_features());
        let (stride, coordinates) =
            (points.count().next_multiple_of(lanes), coordinate_features.len());
        let width = coordinates + points.shape.directions;
        let scales: Vec<_> = kernel
            .lengthscales
            .iter()
            .flat_map(|row| coordinate_features.iter().map(|&f| row[f].recip()))
            .collect();
        let mut table = Aligned::zeros(points.shape.outputs * stride * width);
        let mut embedded = Vec::new();
        for (j, point) in points.iter().enumerate() {
            embedded.clear();
            kernel.embed(point.features, |value| embedded.push(value));
            for (i, scales) in scales.chunks_exact(coordinates).enumerate() {
                let scaled = embedded.iter().zip(scales).map(|(x, scale)| x * scale);
                let weighted = point
                    .directions
                    .iter()
                    .zip(&kernel.weights[i])
                    .map(|(s, w)| s * w * point.y[i]);
                let start = (i * stride + j - j % lanes) * width + j % lanes;
                scaled
                    .chain(weighted)
                    .enumerate()
                    .for_each(|(e, value)| table[start + e * lanes] = value);
            }
        }
        Self { arch, kernel: kernel.clone(), stride, coordinate_features, scales, table }
    }

    fn width(&self) -> usize {
        self.coordinate_features.len() + self.kernel.shape().directions
    }

    pub fn rows(&self) -> Rows {
        Rows {
            coordinates: Vec::with_capacity(self.coordinate_features.len()),
            query: Aligned::zeros(self.width() * simd::lanes(self.arch)),
            values: Aligned::zeros(self.kernel.weights.len() * self.stride),
        }
    }

    #[inline(always)]
    fn embed(&self, features: &[f64], rows: &mut Rows) {
        rows.coordinates.clear();
        self.kernel.embed(features, |value| rows.coordinates.push(value));
    }

    /// Loads the embedded query for base kernel `output`, and returns that kernel's table.
    #[inline(always)]
    fn load<S: Simd>(
        &self,
        simd: S,
        output: usize,
        directions: &[f64],
        rows: &mut Rows,
    ) -> std::slice::ChunksExact<'_, S::f64s> {
        let count = rows.coordinates.len();
        let (near, along) = S::as_mut_simd_f64s(&mut rows.query).0.split_at_mut(count);
        for ((slot, x), scale) in
            near.iter_mut().zip(&rows.coordinates).zip(&self.scales[output * count..])
        {
            *slot = simd.splat_f64s(x * scale);
        }
        for (slot, &s) in along.iter_mut().zip(directions) {
            *slot = simd.splat_f64s(s);
        }
        let width = count + directions.len();
        let table = &self.table[output * self.stride * width..][..self.stride * width];
        S::as_simd_f64s(table).0.chunks_exact(width)
    }

    /// Fills `rows.values`. `simd` must be this basis's instruction set.
    #[inline(always)]
    pub fn fill<S: Simd>(&self, simd: S, features: &[f64], directions: &[f64], rows: &mut Rows) {
        self.embed(features, rows);
        for output in 0..self.kernel.weights.len() {
            let table = self.load(simd, output, directions, rows);
            let query = S::as_simd_f64s(&rows.query).0;
            let row =
                S::as_mut_simd_f64s(&mut rows.values[output * self.stride..][..self.stride]).0;
            for (value, entry) in row.iter_mut().zip(table) {
                let (squared, linear) = compare(simd, entry, query, rows.coordinates.len());
                *value = simd.mul_f64s(correlation(simd, self.kernel.profile, squared).0, linear);
            }
        }
    }

    /// Writes the ADP kernel between `point` and each of the first `column.len()` points.
    pub fn column(&self, point: Point, rows: &mut Rows, column: &mut [f64]) {
        struct Column<'a>(&'a Basis, Point<'a>, &'a mut Rows, &'a mut [f64]);
        impl WithSimd for Column<'_> {
            type Output = ();
            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(basis, point, rows, column) = self;
                basis.fill(simd, point.features, point.directions, rows);
                column.fill(0.0);
                for (row, y) in rows.values.chunks_exact(basis.stride.max(1)).zip(point.y) {
                    column.iter_mut().zip(row).for_each(|(sum, k)| *sum += y * k);
                }
            }
        }
        self.arch.dispatch(Column(self, point, rows, column));
    }

    /// For each hyperparameter θ of the kernel, in the order of `Hyperparameters::values_mut`,
    /// adds Σⱼ cⱼ·∂k(point, xⱼ)/∂ln θ to `sums`, for two vectors c of length `stride`.
    pub fn derivatives(
        &self,
        point: Point,
        rows: &mut Rows,
        vectors: [&[f64]; 2],
        sums: &mut [[f64; 2]],
    ) {
        self.arch.dispatch(Derivatives { basis: self, point, rows, vectors, sums });
    }
}

/// r², and sᵀdiag(w)s′·y′, for a vector of points.
#[inline(always)]
fn compare<S: Simd>(
    simd: S,
    entry: &[S::f64s],
    query: &[S::f64s],
    coordinates: usize,
) -> (S::f64s, S::f64s) {
    let (mut squared, mut linear) = (simd.splat_f64s(0.0), simd.splat_f64s(0.0));
    for (&a, &b) in entry[..coordinates].iter().zip(query) {
        let difference = simd.sub_f64s(a, b);
        squared = simd.mul_add_e_f64s(difference, difference, squared);
    }
    for (&a, &b) in entry[coordinates..].iter().zip(&query[coordinates..]) {
        linear = simd.mul_add_e_f64s(a, b, linear);
    }
    (squared, linear)
}

struct Derivatives<'a> {
    basis: &'a Basis,
    point: Point<'a>,
    rows: &'a mut Rows,
    vectors: [&'a [f64]; 2],
    sums: &'a mut [[f64; 2]],
}

impl WithSimd for Derivatives<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { basis, point, rows, vectors, sums } = self;
        basis.embed(point.features, rows);
        let (coordinates, features) = (rows.coordinates.len(), point.features.len());
        let (first, second) = (S::as_simd_f64s(vectors[0]).0, S::as_simd_f64s(vectors[1]).0);
        let mut totals = vec![[simd.splat_f64s(0.0); 2]; basis.width()];
        for (output, sums) in sums.chunks_exact_mut(features + point.directions.len()).enumerate() {
            let table = basis.load(simd, output, point.directions, rows);
            let query = S::as_simd_f64s(&rows.query).0;
            totals.fill([simd.splat_f64s(0.0); 2]);
            let (by_distance, by_direction) = totals.split_at_mut(coordinates);
            for ((entry, &first), &second) in table.zip(first).zip(second) {
                let (squared, linear) = compare(simd, entry, query, coordinates);
                let (value, slope) = correlation(simd, basis.kernel.profile, squared);
                let slope = simd.mul_f64s(slope, linear);
                let factors = [simd.mul_f64s(slope, first), simd.mul_f64s(slope, second)];
                for ((total, &a), &b) in by_distance.iter_mut().zip(entry).zip(query) {
                    let difference = simd.sub_f64s(a, b);
                    accumulate(simd, total, simd.mul_f64s(difference, difference), factors);
                }
                let factors = [simd.mul_f64s(value, first), simd.mul_f64s(value, second)];
                for (total, &a) in by_direction.iter_mut().zip(&entry[coordinates..]) {
                    accumulate(simd, total, a, factors);
                }
            }
            let distances = basis.coordinate_features.iter().map(|&feature| (feature, 1.0));
            let directions = point.directions.iter().enumerate().map(|(a, &s)| (features + a, s));
            for ((index, factor), total) in distances.chain(directions).zip(&totals) {
                for (sum, &total) in sums[index].iter_mut().zip(total) {
                    *sum += point.y[output] * factor * simd.reduce_sum_f64s(total);
                }
            }
        }
    }
}

#[inline(always)]
fn accumulate<S: Simd>(simd: S, total: &mut [S::f64s; 2], term: S::f64s, factors: [S::f64s; 2]) {
    total[0] = simd.mul_add_e_f64s(term, factors[0], total[0]);
    total[1] = simd.mul_add_e_f64s(term, factors[1], total[1]);
}
