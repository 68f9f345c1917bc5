//! A lower triangular matrix, stored in the order that one pass of a product reads it.

use pulp::Simd;

use super::simd::Aligned;

/// The vectors in a block's column. With three right-hand sides, their twelve sums and the
/// operands just fill the sixteen registers of AVX2.
const VECTORS: usize = 4;

/// Blocks of rows, each stored column by column up to its last diagonal entry. If the size is not
/// a whole number of blocks, the first block is the padded one, since it has the fewest columns.
#[derive(Debug)]
pub struct PackedLower {
    size: usize,
    height: usize,
    entries: Aligned,
}

/// The row after the last of each block, which is also its number of columns.
#[inline(always)]
fn block_ends(size: usize, height: usize) -> impl Iterator<Item = usize> {
    (0..size.div_ceil(height)).rev().map(move |later| size - later * height)
}

impl PackedLower {
    /// `rows` holds the triangle row by row.
    pub fn new(lanes: usize, size: usize, rows: &[f64]) -> Self {
        let height = VECTORS * lanes;
        let mut entries = Aligned::zeros(block_ends(size, height).sum::<usize>() * height);
        let mut start = 0;
        for end in block_ends(size, height) {
            for (slot, row) in (end.saturating_sub(height)..end).enumerate() {
                for (column, &value) in rows[row * (row + 1) / 2..][..=row].iter().enumerate() {
                    entries[start + column * height + slot] = value;
                }
            }
            start += end * height;
        }
        Self { size, height, entries }
    }

    /// Room for the product with `outputs` right-hand sides, one block at a time.
    pub fn scratch(&self, outputs: usize) -> Aligned {
        Aligned::zeros(outputs * self.height)
    }

    /// Adds (RKᵀ)ᵀ(RKᵀ) to the lower triangle of the p × p `gram`, lane by lane. K has p rows of
    /// `stride`. Each block is read from memory once, and stays in cache if p is above three.
    #[inline(always)]
    pub fn add_gram<S: Simd>(
        &self,
        simd: S,
        k: &[f64],
        stride: usize,
        scratch: &mut [f64],
        gram: &mut [S::f64s],
    ) {
        let mut columns = S::as_simd_f64s(&self.entries).0.as_chunks::<VECTORS>().0;
        let products = S::as_mut_simd_f64s(scratch).0.as_chunks_mut::<VECTORS>().0;
        let outputs = products.len();
        for end in block_ends(self.size, self.height) {
            let (block, rest) = columns.split_at(end);
            columns = rest;
            for (index, group) in products.chunks_mut(3).enumerate() {
                let k = &k[3 * index * stride..];
                match group.len() {
                    1 => group.copy_from_slice(&multiply::<S, 1>(simd, block, k, stride)),
                    2 => group.copy_from_slice(&multiply::<S, 2>(simd, block, k, stride)),
                    _ => group.copy_from_slice(&multiply::<S, 3>(simd, block, k, stride)),
                }
            }
            for (i, left) in products.iter().enumerate() {
                for (sum, right) in gram[i * outputs..].iter_mut().zip(&products[..=i]) {
                    for (&a, &b) in left.iter().zip(right) {
                        *sum = simd.mul_add_e_f64s(a, b, *sum);
                    }
                }
            }
        }
    }
}

/// One block times `G` rows of K.
#[inline(always)]
fn multiply<S: Simd, const G: usize>(
    simd: S,
    block: &[[S::f64s; VECTORS]],
    k: &[f64],
    stride: usize,
) -> [[S::f64s; VECTORS]; G] {
    let mut rows = [k; G];
    for (index, row) in rows.iter_mut().enumerate() {
        *row = &k[index * stride..][..block.len()];
    }
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; G];
    for (j, column) in block.iter().enumerate() {
        let mut factors = [simd.splat_f64s(0.0); G];
        for (factor, row) in factors.iter_mut().zip(rows) {
            *factor = simd.splat_f64s(row[j]);
        }
        for (v, &entry) in column.iter().enumerate() {
            for (sum, factor) in sums.iter_mut().zip(factors) {
                sum[v] = simd.mul_add_e_f64s(entry, factor, sum[v]);
            }
        }
    }
    sums
}
