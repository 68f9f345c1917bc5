//! An axis: its name, its range and its tick labels.

use std::ops::Range;

/// Larger values are not drawn, so that no arithmetic on a range overflows.
const LARGEST: f64 = 1e100;
/// A logarithmic axis shows at most this many decades, below its highest value.
const MAX_DECADES: f64 = 10.0;

#[derive(Debug, Clone)]
pub struct Axis {
    pub(super) label: String,
    pub(super) is_log: bool,
    fixed: Option<Range<f64>>,
    /// The share of the data's range that is spare at each end.
    margin: f64,
}

impl Axis {
    /// An axis that fits its data. `unit` may be empty.
    pub fn new(name: &str, unit: &str) -> Self {
        let label = if unit.is_empty() { name.into() } else { format!("{name} ({unit})") };
        Self { label, is_log: false, fixed: None, margin: 0.05 }
    }

    pub fn time() -> Self {
        Self { margin: 0.0, ..Self::new("time", "s") }
    }

    pub fn log(self) -> Self {
        Self { is_log: true, ..self }
    }

    /// For a linear axis. Whatever lies outside is clipped.
    pub fn within(self, range: Range<f64>) -> Self {
        Self { fixed: Some(range), ..self }
    }

    /// Where a value lies on the axis, if it can be drawn.
    pub(super) fn position(&self, value: f64) -> Option<f64> {
        let position = if self.is_log { value.max(LARGEST.recip()).log10() } else { value };
        (value.abs() < LARGEST).then_some(position)
    }

    /// A range of positions that is never empty.
    pub(super) fn range(&self, values: impl Iterator<Item = f64>) -> Range<f64> {
        if let Some(fixed) = self.fixed.clone().filter(|range| range.start < range.end) {
            return fixed;
        }
        let (low, high) = values
            .filter_map(|value| self.position(value))
            .map(|position| (position, position))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or_default();
        if self.is_log {
            let high = high.floor() + 1.0;
            return low.floor().max(high - MAX_DECADES)..high;
        }
        let size = low.abs().max(high.abs());
        let least = if size < 1e-12 { 2.0 } else { 1e-3 * size };
        let spare = self.margin * (high - low) + (least - (high - low)).max(0.0) / 2.0;
        low - spare..high + spare
    }

    /// The most ticks to ask for, so that a logarithmic axis has them at whole decades only.
    pub(super) fn ticks(&self, range: &Range<f64>) -> usize {
        if self.is_log { (range.end - range.start) as usize + 1 } else { 8 }
    }

    pub(super) fn tick_label(&self, position: f64, range: &Range<f64>) -> String {
        if self.is_log {
            return power_of_ten(position.round() as i32);
        }
        let is_zero = position.abs() < 1e-6 * (range.end - range.start);
        short(if is_zero { 0.0 } else { position })
    }
}

/// At most six digits, with no trailing zeros.
pub(super) fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    let is_plain = rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs());
    if is_plain { format!("{rounded}") } else { format!("{rounded:e}") }.replace('-', "−")
}

pub(super) fn power_of_ten(exponent: i32) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    if (-2..=3).contains(&exponent) {
        return short(10f64.powi(exponent));
    }
    let raised = |c: char| c.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raised)).collect()
}
