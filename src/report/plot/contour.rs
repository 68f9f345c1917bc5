//! Level curves of a function of two variables, by marching squares.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Line;

/// The nodes along each side.
const NODES: i32 = 81;

type Node = [i32; 2];

/// A function's values over a rectangle.
#[derive(Debug, Clone)]
pub struct Grid {
    ranges: [Range<f64>; 2],
    values: Vec<f64>,
}

impl Grid {
    pub fn new(ranges: &[Range<f64>; 2], function: impl FnMut([f64; 2]) -> f64) -> Self {
        let grid = Self { ranges: ranges.clone(), values: Vec::new() };
        let points = (0..NODES * NODES).map(|index| grid.point([index / NODES, index % NODES]));
        Self { values: points.map(function).collect(), ..grid }
    }

    pub fn highest(&self) -> f64 {
        self.values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    }

    /// The closed curves around the part of the rectangle where the function is at least `level`.
    pub fn around(&self, level: f64) -> Vec<Line> {
        let inside = |node: Node| self.value(node).is_some_and(|value| value >= level);
        // A crossing is an edge, from its inner node to its outer. In each cell, a curve runs from
        // a crossing that leaves the region, going round the cell, to the next that enters it.
        let mut next = BTreeMap::new();
        for [i, j] in (-1..NODES).flat_map(|i| (-1..NODES).map(move |j| [i, j])) {
            let corner = |k: usize| [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]][k % 4];
            for out in (0..4).filter(|&k| inside(corner(k)) && !inside(corner(k + 1))) {
                let back = (out + 2..).find(|&k| inside(corner(k))).unwrap_or(out);
                next.insert([corner(out), corner(out + 1)], [corner(back), corner(back + 3)]);
            }
        }
        let mut curves = Vec::new();
        while let Some((first, _)) = next.first_key_value() {
            let crossings = std::iter::successors(Some(*first), |crossing| next.remove(crossing));
            curves.push(crossings.map(|crossing| self.crossing(crossing, level)).collect());
        }
        curves
    }

    /// `None` outside the rectangle, so that each curve closes along its border.
    fn value(&self, [i, j]: Node) -> Option<f64> {
        ((0..NODES).contains(&i) && (0..NODES).contains(&j))
            .then(|| self.values[(i * NODES + j) as usize])
            .filter(|value| value.is_finite())
    }

    fn point(&self, node: Node) -> [f64; 2] {
        [0, 1].map(|k| {
            let Range { start, end } = self.ranges[k];
            start + (end - start) * f64::from(node[k]) / f64::from(NODES - 1)
        })
    }

    fn crossing(&self, [inner, outer]: [Node; 2], level: f64) -> [f64; 2] {
        let values = self.value(inner).zip(self.value(outer));
        let share = values.map_or(0.0, |(high, low)| (high - level) / (high - low));
        let (from, to) = (self.point(inner), self.point(outer));
        [0, 1].map(|k| from[k] + share * (to[k] - from[k]))
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn the_curves_enclose_the_regions_true_area() {
        let area = |curves: Vec<Line>| {
            let sides = curves.iter().flat_map(|curve| curve.windows(2));
            sides.map(|p| p[0][0] * p[1][1] - p[1][0] * p[0][1]).sum::<f64>().abs() / 2.0
        };
        let ranges = [-3.0..3.0, -2.0..2.0];
        let bowl = Grid::new(&ranges, |[x, y]| x * x / 4.0 + y * y);
        assert!((area(bowl.around(1.0)) - (24.0 - 2.0 * PI)).abs() < 0.01);
        assert!((area(bowl.around(-1.0)) - 24.0).abs() < 1e-9);
        assert!(bowl.around(100.0).is_empty());
        let saddle = Grid::new(&ranges, |[x, y]| (x - 0.01) * (y - 0.01));
        assert!((area(saddle.around(0.0)) - 12.0).abs() < 0.01);
    }
}
