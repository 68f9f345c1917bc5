//! The highest bandwidths that an arm bears, with a gain margin.
//!
//! The loop is L(s) = diag(2w + w²/s)·G(s)·K, with G from the commands to the measured velocities, and K
//! the mass matrix or its diagonal. By the generalised Nyquist criterion, the gain margin is one over the
//! furthest that an eigenvalue of L(jω) crosses the negative axis. G is the rigid arm's with its latency,
//! and the log's own above [`RINGING`].

use std::f64::consts::{PI, TAU};

use nalgebra::{Complex, DMatrix, DVector};

use super::fit::ArmFit;
use super::response::{FastModel, Response, late};
use crate::control::OBSERVER_SHARE;
use crate::model::dynamics::{ArmPredictor, DynamicsModel, Margin};

const GAIN_MARGIN: f64 = 1.4;
/// What the gears add to the rigid arm counts this many times. The log blurs their resonances, which move
/// with the pose, and friction damps them less in other motions.
const GEARS: f64 = 1.6;
/// In Hz: where the log's model begins, and where it must agree with the rigid arm, within a factor.
const RINGING: f64 = 6.0;
const AGREEMENT: (f64, f64) = (4.0, 3.0);
/// The ratio of neighbouring frequencies: for the rigid arm, and for sharp resonances.
const SPACING: [f64; 2] = [1.15, 1.03];
/// The search starts at this over the latency, which no loop bears. It lowers a bandwidth by at most
/// so much at a time, so often.
const HIGHEST: f64 = 0.75;
const STEP: f64 = 0.8;
const ROUNDS: usize = 60;

/// A joint's inertia is known if it is more than so many standard deviations, twice over.
const SURE: f64 = 3.0;

/// A response at rising frequencies, in rad/s.
type Sweep = Vec<(f64, Response)>;

/// Gives `model` its margin. Returns a warning if that lowers the bandwidth, or the log could not show it.
pub fn measure(fit: &ArmFit, model: &mut DynamicsModel) -> Option<String> {
    let (joints, usual) = (fit.system.robot.inputs.len(), &fit.kind.support[0]);
    let mut predictor = ArmPredictor::new(&fit.kind.nominal, &model.posterior);
    predictor.mechanics.set(usual, usual);
    let doubts: Vec<_> = (0..joints).map(|j| SURE * predictor.inertia_deviation(j)).collect();
    let (mechanics, damping) = (predictor.mechanics, &model.structure.drives.damping);
    let (gain, asked) = (|j: usize| mechanics.arm.drives[j].gain, &fit.kind.settings.bandwidths);
    let with = |added: &dyn Fn(usize) -> Complex<f64>| {
        Response::from_fn(joints, joints, |i, j| {
            (mechanics.mass[i][j] + added(i) * f64::from(i == j)) / gain(i)
        })
    };
    let mass = with(&|j| mechanics.arm.drives[j].damped(damping[j], asked[j]).into());

    let period = fit.system.period();
    let (delay, lags) = (fit.timing.delay + period / 2.0, [fit.timing.lag, fit.kind.velocity_lag]);
    let rigid = |frequency: f64| {
        let s = Complex::new(0.0, frequency);
        let drive = late(frequency, delay) / (s * (1.0 + s * lags[0]) * (1.0 + s * lags[1]));
        Some(with(&|j| damping[j] / s).try_inverse()? * drive)
    };
    let highest = HIGHEST / (delay + lags[0] + lags[1]);
    let frequencies = |from: f64, to: f64, ratio: f64| {
        std::iter::successors(Some(from), move |it| Some(it * ratio)).take_while(move |it| *it < to)
    };
    let low = frequencies(highest / 20.0, 1.5 * PI / delay, SPACING[0]);
    let mut sweeps = vec![low.filter_map(|it| Some((it, rigid(it)?))).collect::<Sweep>()];

    // Without dither the commands are the controller's answer to the motion, and say nothing of its cause.
    let fast = FastModel::fit(fit).filter(|fast| {
        let frequency = TAU * AGREEMENT.0;
        let ratio = fast.at(frequency).zip(rigid(frequency).and_then(Response::try_inverse));
        let ratio = ratio.map(|(found, inverse)| (found * inverse).trace() / joints as f64);
        ratio.is_some_and(|ratio| (AGREEMENT.1.recip()..AGREEMENT.1).contains(&ratio.re))
    });
    if let Some(fast) = &fast {
        let slower = (period - fit.digest.period).max(0.0) / 2.0;
        let high = frequencies(TAU * RINGING, fast.nyquist(), SPACING[1]);
        let widened = |frequency: f64| {
            let (found, rigid) = (fast.at(frequency)? * late(frequency, slower), rigid(frequency)?);
            Some((frequency, (found - &rigid) * Complex::from(GEARS) + rigid))
        };
        sweeps.push(high.filter_map(widened).collect());
    }
    let borne = |inertia: &Response| {
        let through = |sweep: &Sweep| sweep.iter().map(|(at, it)| (*at, it * inertia)).collect();
        bandwidths(&sweeps.iter().map(through).collect::<Vec<_>>(), vec![highest; joints])
    };
    let (coupled, own) =
        rayon::join(|| borne(&mass), || borne(&Response::from_diagonal(&mass.diagonal())));
    let inertias = (0..joints).map(|j| mass[(j, j)].re * gain(j)).collect();
    // A torque sensor on the link's side does not see the rotor, and only fast commands would tell.
    let unseen = |(j, doubt): (usize, f64)| {
        let is_seen = fast.is_some() && 2.0 * doubt < mass[(j, j)].re;
        (!is_seen).then_some((mechanics.arm.drives[j].rotor - doubt).max(0.0))
    };
    let unseen_rotors = doubts.into_iter().enumerate().map(unseen).collect();
    let margin = Margin { coupled, own, inertias, unseen_rotors };
    let margin = model.structure.drives.margin.insert(margin);
    let each = fit.kind.nominal.joints.iter().zip(margin.borne(asked)).zip(asked);
    let lowered: Vec<_> = each
        .filter(|(it, asked)| it.1 < asked)
        .map(|((it, w), _)| format!("`{}` at {w:.1}", it.name))
        .collect();
    let lowered = (!lowered.is_empty()).then(|| {
        format!(
            "for a gain margin of {GAIN_MARGIN}, the loop runs below `clf.bandwidth`: {} rad/s",
            lowered.join(", ")
        )
    });
    let unknown = "the log does not show how the arm answers fast commands, as one without dither can't. So the \
                   gears may ring until the controller backs off: train on `excite` too";
    let all: Vec<_> = lowered.into_iter().chain(fast.is_none().then(|| unknown.into())).collect();
    (!all.is_empty()).then(|| all.join(". Also, "))
}

/// Lowers the bandwidths of the joints that take part in the worst crossing, until none is too far.
fn bandwidths(sweeps: &[Sweep], mut bandwidths: Vec<f64>) -> Vec<f64> {
    for _ in 0..ROUNDS {
        let crossings = sweeps.iter().filter_map(|sweep| worst_crossing(sweep, &bandwidths));
        let Some((gain, parts)) = crossings.max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let factor = (0.99 / (GAIN_MARGIN * gain)).max(STEP);
        bandwidths.iter_mut().zip(&parts).for_each(|(w, part)| *w *= factor.powf(*part));
    }
    bandwidths
}

/// If the margin is too small: the loop's gain there, and how far each joint takes part, from 0 to 1.
fn worst_crossing(sweep: &Sweep, bandwidths: &[f64]) -> Option<(f64, DVector<f64>)> {
    let (mut worst, mut most) = (None, GAIN_MARGIN.recip());
    let mut before: Vec<Complex<f64>> = Vec::new();
    for (frequency, response) in sweep {
        // The observer's slow part stiffens the loop by its share.
        let feedback = |w: f64| Complex::new(2.0 * w, -(1.0 + OBSERVER_SHARE) * w * w / frequency);
        let open = response.map_with_location(|i, _, entry| feedback(bandwidths[i]) * entry);
        let schur = (open.norm() > most / 2.0).then(|| open.clone().try_schur(1e-6, 200)).flatten();
        let values: Vec<_> = schur
            .iter()
            .flat_map(|it| it.eigenvalues())
            .flat_map(|it| Vec::from(it.data))
            .collect();
        for &value in &values {
            let distance = |other: &&Complex<f64>| (*other - value).norm_sqr();
            let Some(last) = before.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
            else {
                continue;
            };
            let gain = -(value.re + (last.re - value.re) * value.im / (value.im - last.im));
            if value.im * last.im <= 0.0 && gain > most {
                (worst, most) = (Some((open.clone(), value)), gain);
            }
        }
        before = values;
    }
    // Near an eigenvalue, the resolvent's diagonal is the products of its left and right eigenvectors.
    let (open, value) = worst?;
    let shift = DMatrix::from_diagonal_element(open.nrows(), open.nrows(), value * 1.001);
    let parts = (open - shift).try_inverse()?.diagonal().map(|entry| entry.norm_sqr().sqrt());
    Some((most, &parts / parts.max()))
}
