//! The readings of one quantity, kept on disk once there are many.

use std::cell::Cell;
use std::io;

use hdrhistogram::Histogram;

use crate::data::spool::Spool;

const BLOCK: usize = 2048;
/// Times are clamped to this range, so that their differences can't overflow.
const TIMES: (i64, i64) = (-(1 << 60), 1 << 62);
/// A step is a gap if it is longer than this many typical steps, and than `MIN_GAP`.
const GAP_STEPS: f64 = 3.5;
const MIN_GAP: i64 = 20_000_000;

#[derive(Clone, Copy)]
pub struct Point {
    /// Grows each time that the recorder's clock goes back.
    pub epoch: i64,
    /// On the recorder's clock.
    pub received: i64,
    /// Zero if there is none.
    pub stamp: i64,
    pub value: f64,
}

impl Point {
    pub fn new(epoch: i64, received: i64, stamp: Option<i64>, value: f64) -> Self {
        let clamp = |time: i64| time.clamp(TIMES.0, TIMES.1);
        Self { epoch, received: clamp(received), stamp: stamp.map_or(0, clamp), value }
    }

    fn to_bytes(self) -> [[u8; 8]; 4] {
        [self.epoch, self.received, self.stamp, self.value.to_bits().cast_signed()]
            .map(i64::to_le_bytes)
    }

    fn from_bytes(bytes: [[u8; 8]; 4]) -> Self {
        let [epoch, received, stamp, value] = bytes.map(i64::from_le_bytes);
        Self { epoch, received, stamp, value: f64::from_bits(value.cast_unsigned()) }
    }
}

/// The distribution of the steps by which a clock went forward.
pub struct Steps(Histogram<u64>);

impl Steps {
    fn new() -> Self {
        Self(Histogram::new(2).expect("two significant digits are in range"))
    }

    fn add(&mut self, step: i64) {
        if step > 0 {
            // This fails only for a step of centuries, which is typical of nothing.
            self.0.record(step.cast_unsigned()).ok();
        }
    }

    pub fn quantile(&self, quantile: f64) -> Option<i64> {
        (!self.0.is_empty()).then(|| self.0.value_at_quantile(quantile).min(1 << 60).cast_signed())
    }

    /// The longest step that is not a gap.
    pub fn gap(&self) -> i64 {
        ((GAP_STEPS * self.quantile(0.5).unwrap_or(0) as f64) as i64).max(MIN_GAP)
    }
}

pub struct Track {
    pub count: u64,
    pub last: Option<Point>,
    pub received_steps: Steps,
    stamp_steps: Steps,
    /// The least and the greatest finite value.
    pub extent: (f64, f64),
    spool: Spool,
    tail: Vec<Point>,
    /// Kept aside, so that the points can be a plain iterator.
    read_error: Cell<Option<io::Error>>,
}

impl Track {
    pub fn new() -> Self {
        Self {
            count: 0,
            last: None,
            received_steps: Steps::new(),
            stamp_steps: Steps::new(),
            extent: (f64::INFINITY, f64::NEG_INFINITY),
            spool: Spool::default(),
            tail: Vec::new(),
            read_error: Cell::new(None),
        }
    }

    pub fn push(&mut self, point: Point) -> io::Result<()> {
        if let Some(last) = self.last.replace(point) {
            self.received_steps.add(point.received - last.received);
            self.stamp_steps.add(point.stamp - last.stamp);
        }
        if point.value.is_finite() {
            self.extent = (self.extent.0.min(point.value), self.extent.1.max(point.value));
        }
        self.count += 1;
        self.tail.push(point);
        if self.tail.len() == BLOCK {
            let words: Vec<_> = self.tail.drain(..).flat_map(Point::to_bytes).collect();
            self.spool.push(words.as_flattened())?;
        }
        Ok(())
    }

    /// Stamps that hardly ever advance are as good as none.
    pub fn is_stamped(&self) -> bool {
        self.stamp_steps.0.len() * 1000 >= self.count.max(1)
    }

    /// The steps of the stamps if there are any, else those of the recorder's clock.
    pub fn steps(&self) -> &Steps {
        if self.is_stamped() { &self.stamp_steps } else { &self.received_steps }
    }

    /// Several of these can run at once. Call `check` afterwards.
    pub fn points(&self) -> impl Iterator<Item = Point> {
        let block =
            |index| self.block(index).map_err(|error| self.read_error.set(Some(error))).ok();
        (0..self.spool.blocks()).map_while(block).flatten().chain(self.tail.iter().copied())
    }

    pub fn check(&self) -> io::Result<()> {
        self.read_error.take().map_or(Ok(()), Err)
    }

    fn block(&self, index: usize) -> io::Result<Vec<Point>> {
        let mut bytes = Vec::new();
        self.spool.read(index, &mut bytes)?;
        let words = bytes.as_chunks().0;
        Ok(words.as_chunks().0.iter().copied().map(Point::from_bytes).collect())
    }
}
