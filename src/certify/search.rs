//! Finds a band by sampling, and by climbing from the worst samples towards a counterexample.

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::band::{BACK_OFF, Band, Cause, DEEPEST, Finding, INNER_BACK_OFF, THINNEST};
use super::climb::{Peak, climb};
use super::decay::Decay;
use super::space::Space;

/// For each shell and each dimension: random states, states on the ridge, and a climb's trials.
const SAMPLES: usize = 64;
const RIDGE_SAMPLES: usize = 6;
const TRIALS: usize = 40;
/// For each dimension up to eight, the further climbs that a level must stand.
pub const RESTARTS: usize = 10;
/// The search gives up at this share of the level that it starts from, or of 1 if that is less.
const HOPELESS: f64 = 1e-8;

/// Negative where V falls.
pub type Margin<'a> = &'a mut dyn FnMut(&mut Decay, &[f64]) -> f64;

/// Failures lie close to the *ridge*, where the inputs have no effect on V̇. It has no volume, so
/// random states miss it; half of the search is therefore held on it by Newton steps.
pub struct Search<'a, 'm> {
    space: Space<'a>,
    decay: &'m mut Decay<'a>,
    margin: Margin<'m>,
    rng: Pcg64,
    /// The worst point of the last shell, which starts the next.
    worst: Option<Vec<f64>>,
}

impl<'a, 'm> Search<'a, 'm> {
    pub fn new(space: &Space<'a>, decay: &'m mut Decay<'a>, margin: Margin<'m>) -> Self {
        Self { space: space.clone(), decay, margin, rng: Pcg64::seed_from_u64(0), worst: None }
    }

    /// Lowers the level until no failure is found in the thinnest band below it.
    pub fn outer(&mut self, finding: &mut Finding, cause: Cause, restarts: usize) {
        let restarts = restarts * self.space.dimension().min(8);
        let hopeless = HOPELESS * finding.band.level.min(1.0);
        while let Some(Band { level, .. }) = finding.band() {
            let shell = Band { inner_level: level / THINNEST, level };
            let failure = self.failure(shell);
            let failure = failure.or_else(|| (0..restarts).find_map(|_| self.restart(shell)));
            let Some(failure) = failure else { return };
            let (v, state) = self.push(failure, shell.inner_level, BACK_OFF.powf(-0.25));
            finding.stop(v, cause, &state);
            if v < hopeless {
                finding.band.level = 0.0;
            }
        }
    }

    /// Finds the level, and then goes inwards shell by shell to the first failure.
    pub fn band(&mut self, finding: &mut Finding, cause: Cause) {
        self.outer(finding, cause, RESTARTS);
        let Some(band) = finding.band() else { return };
        finding.band.inner_level = band.inner_level.max(DEEPEST * band.level);
        let mut level = band.level / THINNEST;
        while level > INNER_BACK_OFF * finding.band.inner_level {
            let shell = Band { inner_level: finding.band.inner_level.max(level / THINNEST), level };
            if let Some(failure) = self.failure(shell) {
                let (v, _) = self.push(failure, level, INNER_BACK_OFF.sqrt());
                finding.band.inner_level = level.min(INNER_BACK_OFF * v);
            } else {
                level = shell.inner_level;
            }
        }
    }

    /// A point in `shell` at which V need not fall.
    fn failure(&mut self, shell: Band) -> Option<Vec<f64>> {
        let dimension = self.space.dimension();
        let mut peaks = Vec::new();
        for (on_ridge, count) in [(false, SAMPLES), (true, RIDGE_SAMPLES)] {
            let mut best: Option<Peak> = None;
            for _ in 0..count * dimension {
                let Some((mut point, _)) = self.space.draw(&mut self.rng, shell) else { continue };
                let newton = if on_ridge { self.newton(&point) } else { None };
                let value = self.value(&mut point, shell, newton.as_ref());
                if value >= 0.0 {
                    return Some(point);
                }
                best = best.filter(|best| best.value >= value).or(Some(Peak { point, value }));
            }
            peaks.extend(best.map(|best| self.ascend(best.point, shell)));
        }
        let earlier = self.worst.take();
        peaks.extend(earlier.map(|point| self.ascend(point, shell)));
        let worst = peaks.into_iter().max_by(|a, b| a.value.total_cmp(&b.value))?;
        self.worst = Some(worst.point.clone());
        (worst.value >= 0.0).then_some(worst.point)
    }

    /// Climbs from a new direction. The worst samples of a shell tend to share one peak, while a
    /// failure that is a speck inside the shell is broad outside it, so this looks there first.
    fn restart(&mut self, shell: Band) -> Option<Vec<f64>> {
        let outside = Band { inner_level: shell.level, level: THINNEST * shell.level };
        let mut start = self.space.draw(&mut self.rng, shell)?.0;
        for _ in 0..SAMPLES {
            let drawn = self.space.draw(&mut self.rng, outside);
            if let Some((point, _)) = drawn.filter(|(_, x)| (self.margin)(self.decay, x) >= 0.0) {
                start = point;
                break;
            }
        }
        let peak = self.ascend(start, shell);
        (peak.value >= 0.0).then_some(peak.point)
    }

    /// Follows a failure towards the level `end`, by bisection down to the ratio `resolution`.
    /// Returns the last V that fails, with its state.
    fn push(&mut self, mut point: Vec<f64>, mut end: f64, resolution: f64) -> (f64, Vec<f64>) {
        loop {
            let state = self.space.state(&point);
            let v = self.space.v(&state);
            if (v / end).max(end / v) <= resolution {
                self.worst = Some(point);
                return (v, state);
            }
            let middle = (v * end).sqrt();
            let half = Band { inner_level: middle.min(end), level: middle.max(end) };
            match self.ascend(point.clone(), half) {
                peak if peak.value >= 0.0 => point = peak.point,
                _ => end = middle,
            }
        }
    }

    /// Climbs on the ridge, and then freely from the better of that peak and the start.
    fn ascend(&mut self, mut point: Vec<f64>, shell: Band) -> Peak {
        let value = self.value(&mut point, shell, None);
        let mut best = Peak { point, value };
        if let Some(newton) = (best.value < 0.0).then(|| self.newton(&best.point)).flatten() {
            let mut point = best.point.clone();
            let value = self.value(&mut point, shell, Some(&newton));
            let peak = self.climb(Peak { point, value }, shell, Some(&newton));
            best = if peak.value > best.value { peak } else { best };
        }
        self.climb(best, shell, None)
    }

    fn climb(&mut self, start: Peak, shell: Band, newton: Option<&DMatrix<f64>>) -> Peak {
        let (dimension, mut rng) = (start.point.len(), Pcg64::from_rng(&mut self.rng));
        let mut steps = vec![0.3; dimension];
        steps[..self.space.goals].fill(0.1 * self.space.radius(&start.point));
        let trials = TRIALS * dimension / if newton.is_some() { 2 } else { 1 };
        climb(start, &steps, trials, &mut rng, |point| self.value(point, shell, newton))
    }

    /// The margin, after moving the point into `shell`, and onto the ridge if `newton` is given.
    fn value(&mut self, point: &mut [f64], shell: Band, newton: Option<&DMatrix<f64>>) -> f64 {
        let mut state = self.space.confine(point, shell);
        for newton in newton.into_iter().flat_map(|newton| [newton; 2]) {
            let Some(here) = &state else { break };
            let step = newton * self.gains(here);
            point.iter_mut().zip(&step).for_each(|(w, step)| *w -= step);
            state = self.space.confine(point, shell);
        }
        let value = state.map_or(f64::NEG_INFINITY, |state| (self.margin)(self.decay, &state));
        if value.is_nan() { f64::INFINITY } else { value }
    }

    /// The mean effect of each input on V̇.
    fn gains(&mut self, state: &[f64]) -> DVector<f64> {
        self.decay.at(state);
        DVector::from_row_slice(&self.decay.constraint.terms[1..])
    }

    /// The pseudoinverse of the gains' Jacobian, unless the ridge is the goal alone.
    fn newton(&mut self, point: &[f64]) -> Option<DMatrix<f64>> {
        let (gains, step) = (self.gains(&self.space.state(point)), 1e-4 * self.space.radius(point));
        let mut jacobian = DMatrix::zeros(gains.len(), self.space.goals);
        for (j, mut column) in jacobian.column_iter_mut().enumerate() {
            let mut near = point.to_vec();
            near[j] += step;
            column.copy_from(&((self.gains(&self.space.state(&near)) - &gains) / step));
        }
        let least = 1e-3 * jacobian.amax();
        let finite = jacobian.iter().all(|entry| entry.is_finite());
        let svd = finite.then(|| jacobian.try_svd(true, true, 1e-12, 200))??;
        (svd.rank(least) < self.space.goals).then(|| svd.pseudo_inverse(least).ok())?
    }
}
