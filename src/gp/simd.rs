//! Vector instructions, chosen at run time: AVX-512 or AVX2 on x86-64, NEON on aarch64.

use std::ops::{Deref, DerefMut};

use pulp::{Arch, Simd, WithSimd, bytemuck};

use super::Profile;

/// The number of `f64` in one of `arch`'s vectors.
pub fn lanes(arch: Arch) -> usize {
    struct Lanes;
    impl WithSimd for Lanes {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    arch.dispatch(Lanes)
}

/// Numbers that start on a cache line, so that no vector straddles two.
#[derive(Debug)]
pub struct Aligned {
    storage: Vec<f64>,
    start: usize,
}

impl Aligned {
    pub fn zeros(length: usize) -> Self {
        let mut storage = vec![0.0; length + 8];
        let start = storage.as_ptr().align_offset(64).min(8);
        storage.truncate(start + length);
        Self { storage, start }
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }
}

/// eˣ for x ≤ 0, to about one unit in the last place. It stops at e⁻²⁰⁰, which keeps the products
/// that follow clear of subnormal numbers and their slow arithmetic.
#[inline(always)]
fn exp<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    // ln 2, split so that k·LN2_HIGH is exact.
    const LN2_HIGH: f64 = 0.693_145_751_953_125;
    const LN2_LOW: f64 = 1.428_606_820_309_417_3e-6;
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut n) = ([1.0; 14], 1);
        while n < 14 {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };
    // x = k·ln 2 + r, with k whole and |r| ≤ ln 2/2.
    let x = simd.max_f64s(x, simd.splat_f64s(-200.0));
    let shifted =
        simd.mul_add_e_f64s(x, simd.splat_f64s(std::f64::consts::LOG2_E), simd.splat_f64s(ROUNDER));
    let k = simd.sub_f64s(shifted, simd.splat_f64s(ROUNDER));
    let r = simd.mul_add_e_f64s(k, simd.splat_f64s(-LN2_HIGH), x);
    let r = simd.mul_add_e_f64s(k, simd.splat_f64s(-LN2_LOW), r);
    // The even and the odd terms run side by side, which halves the latency.
    let square = simd.mul_f64s(r, r);
    let (mut even, mut odd) = (simd.splat_f64s(TAYLOR[12]), simd.splat_f64s(TAYLOR[13]));
    for n in [10, 8, 6, 4, 2, 0] {
        even = simd.mul_add_e_f64s(even, square, simd.splat_f64s(TAYLOR[n]));
        odd = simd.mul_add_e_f64s(odd, square, simd.splat_f64s(TAYLOR[n + 1]));
    }
    // 2²⁰ + 1023 + k has 1023 + k at the foot of its upper word, and a zero lower word.
    // Shifting each word by 20 bits leaves the bits of 2ᵏ.
    let biased = simd.add_f64s(k, simd.splat_f64s(f64::from((1 << 20) + 1023)));
    let power = if S::F64_LANES == 1 {
        simd.splat_f64s(f64::from_bits(simd.reduce_sum_f64s(biased).to_bits() << 20))
    } else {
        bytemuck::cast(simd.wrapping_dyn_shl_u32s(bytemuck::cast(biased), simd.splat_u32s(20)))
    };
    simd.mul_f64s(simd.mul_add_e_f64s(odd, r, even), power)
}

/// The correlation ρ at the squared scaled distance r², and −2·dρ/d(r²).
#[inline(always)]
pub fn correlation<S: Simd>(simd: S, profile: Profile, squared: S::f64s) -> (S::f64s, S::f64s) {
    match profile {
        Profile::SquaredExponential => {
            let value = exp(simd, simd.mul_f64s(squared, simd.splat_f64s(-0.5)));
            (value, value)
        }
        Profile::Matern52 => {
            let a = simd.sqrt_f64s(simd.mul_f64s(squared, simd.splat_f64s(5.0)));
            let a = simd.min_f64s(a, simd.splat_f64s(200.0));
            let decay = exp(simd, simd.sub_f64s(simd.splat_f64s(0.0), a));
            let linear = simd.add_f64s(a, simd.splat_f64s(1.0));
            let quadratic =
                simd.mul_add_e_f64s(simd.mul_f64s(a, a), simd.splat_f64s(1.0 / 3.0), linear);
            let slope = simd.mul_f64s(linear, simd.splat_f64s(5.0 / 3.0));
            (simd.mul_f64s(quadratic, decay), simd.mul_f64s(slope, decay))
        }
    }
}
