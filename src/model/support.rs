//! The few states that a model keeps, to say where its data lay.

/// For each coefficient of a quadratic in the states, which is what a certificate judges them by.
const PER_COEFFICIENT: usize = 8;
const FEWEST: usize = 128;
const MOST: usize = 512;

/// The state nearest to the mean, and then always the one that is furthest from those before it.
pub fn spread(states: &[impl AsRef<[f64]>]) -> Vec<Vec<f64>> {
    let states: Vec<_> = states.iter().map(AsRef::as_ref).collect();
    let n = states.first().map_or(0, |state| state.len());
    let count = (PER_COEFFICIENT * (n + 1) * (n + 2) / 2).clamp(FEWEST, MOST);
    let over = |value: &dyn Fn(&[f64]) -> f64| {
        states.iter().map(|x| value(x)).sum::<f64>() / states.len() as f64
    };
    let mean: Vec<_> = (0..n).map(|i| over(&|x| x[i])).collect();
    let variances: Vec<_> = (0..n).map(|i| over(&|x| (x[i] - mean[i]).powi(2))).collect();
    let distance = |a: &[f64], b: &[f64]| -> f64 {
        let parts = a.iter().zip(b).zip(&variances).filter(|part| *part.1 > 0.0);
        parts.map(|((a, b), variance)| (a - b).powi(2) / variance).sum()
    };
    let mut gaps: Vec<_> = states.iter().map(|x| -distance(x, &mean)).collect();
    let mut chosen = Vec::new();
    while chosen.len() < count.min(states.len()) {
        let next = (0..gaps.len())
            .max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]))
            .map_or(&mean[..], |at| states[at]);
        for (gap, x) in gaps.iter_mut().zip(&states) {
            *gap = if chosen.is_empty() { distance(x, next) } else { gap.min(distance(x, next)) };
        }
        chosen.push(next.to_vec());
    }
    chosen
}
