//! Whether following the labels has helped. An update acts a label late, so it adds to a load that
//! swings within a few labels, as a vibration does. Such a load is noise.

use std::collections::VecDeque;

use nalgebra::DVector;

use super::belief::Evidence;

/// The labels that are looked back on: half a second's for a burst, and a second's for a slow swing.
const SPANS: [usize; 2] = [16, 32];
/// A swing shows in each of so many parts of a span, and a jump, a push or a bad reading in one or two.
const PARTS: usize = 4;
/// It shows in a part if its mean square there is this share of that in the greatest.
const EVEN: f64 = 0.1;
/// A swing's mean square is at least so many times the noise's variance. A smaller one is hardly
/// ever a surprise, and so is not followed anyway.
const NOTABLE: f64 = 6.0;
/// Following is worth its widened σ if it leaves less than this share of that square.
const WORTHWHILE: f64 = 0.5;

/// One row of a label.
#[derive(Debug)]
struct Past {
    features: DVector<f64>,
    value: f64,
    /// With the sensors' part.
    variance: f64,
}

/// A label's rows, and the change that acted in it.
type Noted = (Vec<Past>, DVector<f64>);

#[derive(Debug)]
pub struct Hindsight {
    /// Seconds from an update to its effect on the robot.
    latency: f64,
    /// The change as it was during the last label.
    before: Option<DVector<f64>>,
    labels: VecDeque<Noted>,
}

impl Past {
    fn error(&self, change: &DVector<f64>) -> f64 {
        self.value - self.features.dot(change)
    }
}

impl Hindsight {
    pub fn new(latency: f64) -> Self {
        Self { latency, before: None, labels: VecDeque::new() }
    }

    /// `mean` is the belief's, before it takes this label.
    pub fn note(&mut self, evidence: &Evidence, mean: &DVector<f64>) {
        let count = evidence.freedoms.len();
        let now = mean.rows(0, count).into_owned();
        let before = self.before.replace(now.clone()).unwrap_or_else(|| now.clone());
        let acted = now.lerp(&before, (self.latency / evidence.duration).min(1.0));
        let rows = evidence.rows.iter().map(|row| Past {
            features: row.features.rows(0, count).into_owned(),
            value: row.value,
            variance: row.variance + row.readings,
        });
        if self.labels.len() == SPANS[1] {
            self.labels.pop_front();
        }
        self.labels.push_back((rows.collect(), acted));
    }

    /// If one steady change would have fitted the last labels about as well as those that acted: for
    /// each row, the variance that its noise lacks. It then starts anew.
    pub fn swings(&mut self) -> Option<Vec<f64>> {
        let all = &*self.labels.make_contiguous();
        let lacking =
            SPANS.iter().find_map(|&span| lacking(&all[all.len().checked_sub(span)?..]))?;
        self.labels.clear();
        Some(lacking)
    }
}

fn lacking(labels: &[Noted]) -> Option<Vec<f64>> {
    let (count, size) = (labels.len(), labels.len() / PARTS);
    let steady = labels.iter().map(|label| &label.1).sum::<DVector<f64>>() / count as f64;
    let ([mut losses, mut sizes], mut lacking) = ([[0.0; PARTS]; 2], Vec::new());
    for r in 0..labels[0].0.len() {
        let mut errors: Vec<_> = labels.iter().map(|it| it.0[r].error(&steady)).collect();
        let median = *errors.select_nth_unstable_by(count / 2, f64::total_cmp).1;
        let noise = labels.iter().map(|it| it.0[r].variance).sum::<f64>() / count as f64;
        let mut least = f64::INFINITY;
        for (k, part) in labels.chunks(size).enumerate() {
            let [mut swing, mut followed] = [0.0; 2];
            for (rows, acted) in part {
                swing += (rows[r].error(&steady) - median).powi(2) / size as f64;
                followed += rows[r].error(acted).powi(2) / size as f64;
            }
            losses[k] += (followed - WORTHWHILE * swing) / noise;
            sizes[k] += swing / noise;
            least = least.min(swing);
        }
        lacking.push(if least > NOTABLE * noise { least - noise } else { 0.0 });
    }
    let greatest = sizes.into_iter().fold(0.0, f64::max);
    let shows = |k: usize| losses[k] > 0.0 && sizes[k] > EVEN * greatest;
    ((0..PARTS).all(shows) && lacking.iter().any(|&it| it > 0.0)).then_some(lacking)
}
