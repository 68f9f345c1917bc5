//! A joint's limits: the narrowest of its `<limit>`, its `<safety_controller>`, which MoveIt plans
//! within, and its command interfaces in `<ros2_control>`.

use std::collections::HashMap;

use super::UrdfError;
use super::xml::{Element, LARGEST};

const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// Files write the largest float for no limit, and SDF writes 1e16.
const ENDLESS: f64 = 1e15;
/// As files round it.
const WHOLE_TURN: f64 = 6.27;

/// What a URDF declares of a joint. A limit that it lacks is infinite.
#[derive(Debug, Clone, Copy)]
pub struct Rating {
    pub lower: f64,
    pub upper: f64,
    /// Those of its `<limit>` alone.
    pub stops: [f64; 2],
    /// Whether it turns without end.
    pub wraps: bool,
    pub velocity: f64,
    pub effort: f64,
    /// The size of its efforts: the limit, unless that is far more than the arm could need.
    pub scale: f64,
    pub damping: f64,
    pub friction: f64,
}

impl Rating {
    /// For a position between its stops but outside its range, one just inside.
    pub fn nearest(&self, position: f64) -> Option<f64> {
        let margin = (self.upper - self.lower).min(1.0) / 100.0;
        let is_between = |[lower, upper]: [f64; 2]| lower < position && position < upper;
        (is_between(self.stops) && !is_between([self.lower, self.upper]))
            .then(|| position.clamp(self.lower + margin, self.upper - margin))
    }

    /// Zero, or the middle of the range if zero is at or near a limit.
    pub fn home(&self) -> f64 {
        const NEAR: f64 = 0.05;
        let margin = NEAR * (self.upper - self.lower);
        let is_clear =
            margin.is_infinite() || self.lower + margin < 0.0 && 0.0 < self.upper - margin;
        if is_clear { 0.0 } else { self.lower.midpoint(self.upper) }
    }
}

pub struct Limits {
    pub rating: Rating,
    pub unread: Vec<&'static str>,
}

/// Each joint's command interfaces, but for those whose limits are switched off.
pub fn interfaces(robot: &Element) -> HashMap<&str, Vec<&Element>> {
    let is_on = |element: &&Element| {
        let mut switches = element.all("limits").flat_map(|limits| limits.text("enable"));
        !switches.any(|word| word.eq_ignore_ascii_case("false"))
    };
    let mut found = HashMap::<_, Vec<_>>::new();
    for joint in robot.all("ros2_control").flat_map(|it| it.all("joint")).filter(is_on) {
        let own = found.entry(joint.text("name").unwrap_or_default()).or_default();
        own.extend(joint.all("command_interface").filter(is_on));
    }
    found
}

/// Narrows `range` to these bounds. `None` if they are no numbers, or would leave no room.
fn narrow(range: &mut [f64; 2], [lower, upper]: [Option<&str>; 2]) -> Option<()> {
    if lower.or(upper).is_none() {
        return Some(());
    }
    let number = |text: &str| text.parse().ok().filter(|value: &f64| !value.is_nan());
    let lower = lower.map_or(Some(range[0]), number)?.max(range[0]);
    let upper = upper.map_or(Some(range[1]), number)?.min(range[1]);
    (lower < upper).then(|| *range = [lower, upper])
}

pub fn read(joint: &Element, wraps: bool, interfaces: &[&Element]) -> Result<Limits, UrdfError> {
    let given = |key| -> Result<f64, UrdfError> {
        let found = joint.child("limit").map(|it| it.numbers_that(key, |value| !value.is_nan()));
        Ok(found.transpose()?.flatten().map_or(0.0, |[value]| value))
    };
    let stops = if wraps { FREE } else { [given("lower")?, given("upper")?] };
    // Exporters write zero or −1 for a limit that they don't know.
    let size = |key| given(key).map(|x| if x > 0.0 { [-x, x] } else { FREE });
    let mut ranges =
        [if stops == [0.0; 2] { FREE } else { stops }, size("velocity")?, size("effort")?];

    let mut unread = Vec::new();
    // A continuous joint is read as an angle that wraps, so no position can bound it.
    if let Some(safety) = joint.child("safety_controller").filter(|_| !wraps) {
        let bounds = ["soft_lower_limit", "soft_upper_limit"].map(|key| safety.text(key).ok());
        unread.extend(narrow(&mut ranges[0], bounds).is_none().then_some("safety_controller"));
    }
    let kinds = ["position", "velocity", "effort"].into_iter().zip(&mut ranges);
    for (kind, range) in kinds {
        for interface in interfaces.iter().filter(|it| it.text("name") == Ok(kind)) {
            let param = |key| interface.all("param").find(|it| it.text("name") == Ok(key));
            let bounds = ["min", "max"].map(|key| param(key).map(|it| &it.content[..]));
            let mut narrowed = *range;
            let is_usable = |[lower, upper]: [f64; 2]| match kind {
                "position" => !wraps || upper - lower > WHOLE_TURN,
                _ => lower < 0.0 && 0.0 < upper,
            };
            match narrow(&mut narrowed, bounds) {
                Some(()) if is_usable(narrowed) => *range = narrowed,
                _ => unread.push("ros2_control"),
            }
        }
    }
    unread.dedup();

    let below = |x: f64, most: f64| if x.abs() < most { x } else { f64::INFINITY.copysign(x) };
    let [lower, upper] = if wraps { FREE } else { ranges[0].map(|x| below(x, ENDLESS)) };
    let [velocity, effort] = [ranges[1], ranges[2]].map(|[lower, upper]| upper.min(-lower));
    let effort = below(effort, LARGEST);
    let rating = Rating {
        lower,
        upper,
        stops: stops.map(|x| below(x, ENDLESS)),
        wraps,
        velocity: below(velocity, ENDLESS),
        effort,
        scale: effort,
        damping: joint.number_in("dynamics", "damping")?.abs(),
        friction: joint.number_in("dynamics", "friction")?.abs(),
    };
    Ok(Limits { rating, unread })
}
