//! A signal kept for plotting, in bounded memory.

/// A plot has fewer columns of pixels than this.
const MAX_BUCKETS: usize = 512;
/// Seconds. It is less than any control period, so a short signal keeps every point.
const FIRST_WIDTH: f64 = 1e-6;

/// Keeps the lowest and the highest point in each bucket of time, so that no peak is lost. The
/// buckets double in width whenever there are too many.
#[derive(Debug, Clone)]
pub struct Trace {
    width: f64,
    buckets: Vec<Bucket>,
    is_cut: bool,
}

#[derive(Debug, Clone, Copy)]
struct Bucket {
    index: u64,
    /// Whether a line starts here, rather than going on from the bucket before.
    starts: bool,
    /// Each is [time, value].
    low: [f64; 2],
    high: [f64; 2],
}

impl Bucket {
    /// Takes in a later bucket if it has the same index.
    fn absorb(&mut self, later: &Self) -> bool {
        let same = self.index == later.index;
        if same && later.low[1] < self.low[1] {
            self.low = later.low;
        }
        if same && later.high[1] > self.high[1] {
            self.high = later.high;
        }
        same
    }
}

impl Default for Trace {
    fn default() -> Self {
        Self { width: FIRST_WIDTH, buckets: Vec::new(), is_cut: true }
    }
}

impl Trace {
    /// `time` starts at zero or later, and never goes back. A value that is not finite is a gap.
    pub fn push(&mut self, time: f64, value: f64) {
        if !value.is_finite() {
            return self.cut();
        }
        let (point, starts) = ([time, value], std::mem::take(&mut self.is_cut));
        let bucket = Bucket { index: (time / self.width) as u64, starts, low: point, high: point };
        if !self.buckets.last_mut().is_some_and(|last| last.absorb(&bucket)) {
            self.buckets.push(bucket);
        }
        while self.buckets.len() > MAX_BUCKETS {
            self.width *= 2.0;
            self.buckets.iter_mut().for_each(|bucket| bucket.index /= 2);
            self.buckets.dedup_by(|later, earlier| earlier.absorb(later));
        }
    }

    pub fn cut(&mut self) {
        self.is_cut = true;
    }

    /// Each unbroken line, as [time, value] in the order of time.
    pub fn lines(&self) -> Vec<Vec<[f64; 2]>> {
        let points = |&Bucket { low, high, .. }: &Bucket| match low[0] <= high[0] {
            _ if low == high => vec![low],
            true => vec![low, high],
            false => vec![high, low],
        };
        let lines = self.buckets.chunk_by(|_, next| !next.starts);
        lines.map(|line| line.iter().flat_map(points).collect()).collect()
    }

    /// The highest point of each bucket.
    pub fn crest(&self) -> impl DoubleEndedIterator<Item = [f64; 2]> {
        self.buckets.iter().map(|bucket| bucket.high)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn a_short_signal_keeps_each_point_and_each_gap() {
        let mut trace = Trace::default();
        for (time, value) in [(0.0, 1.0), (0.001, 2.0), (0.002, f64::NAN), (0.003, 4.0)] {
            trace.push(time, value);
        }
        trace.cut();
        trace.push(9.0, 5.0);
        let expected = [vec![[0.0, 1.0], [0.001, 2.0]], vec![[0.003, 4.0]], vec![[9.0, 5.0]]];
        assert_eq!(trace.lines(), expected);
    }

    #[test]
    fn lone_peaks_survive_in_an_hour_of_noise() {
        let (mut trace, mut rng) = (Trace::default(), Pcg64::seed_from_u64(0));
        let mut peaks = Vec::new();
        for index in 0..3_600_000 {
            let (time, mut value) = (index as f64 / 1000.0, rng.random_range(-1.0..1.0));
            if index % 100_003 == 0 {
                value = 2f64.copysign(value);
                peaks.push([time, value]);
            }
            if rng.random_bool(0.01) {
                trace.cut();
            }
            trace.push(time, value);
        }
        let points = trace.lines().concat();
        assert!((MAX_BUCKETS..=2 * MAX_BUCKETS).contains(&points.len()));
        assert!(points.is_sorted_by_key(|point| point[0]));
        assert!(peaks.iter().all(|peak| points.contains(peak)));
    }
}
