//! A lower triangular matrix, stored in the order that one pass of a product reads it.

use std::ops::Range;

use pulp::Simd;

use super::simd::Aligned;

/// The vectors in a block's column. With three right-hand sides, their twelve sums and the
/// operands just fill the sixteen registers of AVX2.
const VECTORS: usize = 4;

/// Blocks of rows, each stored column by column, without the vectors that lie wholly above the
/// diagonal. If the size is not a whole number of blocks, the first block is the padded one, since
/// it has the fewest columns.
#[derive(Debug)]
pub struct PackedLower {
    size: usize,
    entries: Aligned,
    /// Room for the products, one block at a time, and for their sums lane by lane.
    products: Aligned,
    sums: Aligned,
}

/// The rows of each block.
#[inline(always)]
fn blocks(size: usize, lanes: usize) -> impl Iterator<Item = Range<usize>> {
    let height = VECTORS * lanes;
    let ends = (0..size.div_ceil(height)).rev().map(move |later| size - later * height);
    ends.map(move |end| end.saturating_sub(height)..end)
}

/// The columns of a block that are stored without their first `skip` vectors.
#[inline(always)]
fn columns(rows: &Range<usize>, lanes: usize, skip: usize) -> Range<usize> {
    let edge = |skip: usize| (rows.start + skip * lanes).min(rows.end);
    (if skip == 0 { 0 } else { edge(skip) })..edge(skip + 1)
}

impl PackedLower {
    /// `triangle` holds the lower triangle row by row. It will have `outputs` right-hand sides.
    pub fn new(lanes: usize, size: usize, triangle: &[f64], outputs: usize) -> Self {
        let mut values = Vec::with_capacity(triangle.len() + VECTORS * lanes * size);
        for (rows, skip) in
            blocks(size, lanes).flat_map(|b| (0..VECTORS).map(move |s| (b.clone(), s)))
        {
            for column in columns(&rows, lanes, skip) {
                let entry = |row: usize| match (column..rows.end).contains(&row) {
                    true => triangle[row * (row + 1) / 2 + column],
                    false => 0.0,
                };
                values.extend((skip * lanes..VECTORS * lanes).map(|slot| entry(rows.start + slot)));
            }
        }
        let mut entries = Aligned::zeros(values.len());
        entries.copy_from_slice(&values);
        let [products, sums] =
            [VECTORS, outputs].map(|each| Aligned::zeros(outputs * each * lanes));
        Self { size, entries, products, sums }
    }

    /// Writes the p × p matrix (RKᵀ)ᵀ(RKᵀ) to `out`. K has p rows of `stride`. Each block is read from
    /// memory once, and stays in cache if p is above three.
    #[inline(always)]
    pub fn gram<S: Simd>(&mut self, simd: S, k: &[f64], stride: usize, out: &mut [f64]) {
        let mut rest = S::as_simd_f64s(&self.entries).0;
        let products = S::as_mut_simd_f64s(&mut self.products).0.as_chunks_mut::<VECTORS>().0;
        let gram = S::as_mut_simd_f64s(&mut self.sums).0;
        gram.fill(simd.splat_f64s(0.0));
        let outputs = products.len();
        for rows in blocks(self.size, S::F64_LANES) {
            let block = rest;
            for (index, group) in products.chunks_mut(3).enumerate() {
                let k = &k[3 * index * stride..];
                rest = match group.len() {
                    1 => multiply::<S, 1>(simd, block, &rows, k, stride, group),
                    2 => multiply::<S, 2>(simd, block, &rows, k, stride, group),
                    _ => multiply::<S, 3>(simd, block, &rows, k, stride, group),
                };
            }
            for (i, left) in products.iter().enumerate() {
                for (sum, right) in gram[i * outputs..].iter_mut().zip(&products[..=i]) {
                    for (&a, &b) in left.iter().zip(right) {
                        *sum = simd.mul_add_e_f64s(a, b, *sum);
                    }
                }
            }
        }
        for i in 0..outputs {
            for j in 0..=i {
                let entry = simd.reduce_sum_f64s(gram[i * outputs + j]);
                (out[i * outputs + j], out[j * outputs + i]) = (entry, entry);
            }
        }
    }
}

/// Writes the block at the front of `entries` times `G` rows of K, and returns what follows it.
#[inline(always)]
fn multiply<'a, S: Simd, const G: usize>(
    simd: S,
    entries: &'a [S::f64s],
    rows: &Range<usize>,
    k: &[f64],
    stride: usize,
    product: &mut [[S::f64s; VECTORS]],
) -> &'a [S::f64s] {
    let k = std::array::from_fn(|index| &k[index * stride..]);
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; G];
    let entries = accumulate::<S, G, 4>(simd, entries, rows, k, &mut sums);
    let entries = accumulate::<S, G, 3>(simd, entries, rows, k, &mut sums);
    let entries = accumulate::<S, G, 2>(simd, entries, rows, k, &mut sums);
    let entries = accumulate::<S, G, 1>(simd, entries, rows, k, &mut sums);
    product.copy_from_slice(&sums);
    entries
}

/// Takes the columns that have `HEIGHT` vectors off the front of `entries`.
#[inline(always)]
fn accumulate<'a, S: Simd, const G: usize, const HEIGHT: usize>(
    simd: S,
    entries: &'a [S::f64s],
    rows: &Range<usize>,
    mut k: [&[f64]; G],
    sums: &mut [[S::f64s; VECTORS]; G],
) -> &'a [S::f64s] {
    let columns = columns(rows, S::F64_LANES, VECTORS - HEIGHT);
    let count = columns.len();
    for row in &mut k {
        *row = &row[columns.start..][..count];
    }
    let (own, rest) = entries.split_at(count * HEIGHT);
    for (j, column) in (0..count).zip(own.as_chunks::<HEIGHT>().0) {
        for (sum, row) in sums.iter_mut().zip(k) {
            let factor = simd.splat_f64s(row[j]);
            for (sum, &entry) in sum[VECTORS - HEIGHT..].iter_mut().zip(column) {
                *sum = simd.mul_add_e_f64s(entry, factor, *sum);
            }
        }
    }
    rest
}
