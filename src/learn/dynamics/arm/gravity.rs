//! Whether the firmware adds gravity as the system file says. A fit can hide either mistake in the
//! masses and the gains, and is then far off beside the data.

use super::fit::ArmFit;
use crate::learn::checks::{Implausible, wrong_gains};
use crate::robot::arm::Arm;

/// The nats by which the other setting must fit better.
const EVIDENCE: f64 = 10.0;

/// `fit` has converged.
pub fn fault(fit: &ArmFit) -> Option<Implausible> {
    let nominal = fit.kind.nominal;
    let is_claimed = nominal.firmware.is_some();
    let firmware = (!is_claimed).then(|| nominal.inertias.clone());
    let other = Arm { firmware, ..nominal.clone() };
    let [mut own, mut other] = [fit.anew(nominal), fit.anew(&other)];
    // One step from each URDF mostly settles it, and costs far less than a whole fit.
    own.regress(2).ok()?;
    other.regress(2).ok()?;
    (other.cost < own.cost).then_some(())?;
    other.converge().ok()?;
    let is_better = other.cost + EVIDENCE < fit.cost
        && wrong_gains(fit.system, &other.model().ok()?).is_empty();
    is_better.then_some(Implausible::Gravity { is_claimed })
}
