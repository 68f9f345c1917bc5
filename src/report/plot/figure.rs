//! One pair of axes with layers of marks.
//!
//! plotters lays out the axes. The marks are SVG paths of their own, since its backend has only
//! whole pixels, cannot clip, and spends an element on each dot and each dash.

use std::ops::Range;

use plotters::prelude::*;

use super::{Axis, INK, Line, Mark};
use crate::error::{Error, Result};

/// Pixels. The page scales a figure to its column.
pub(super) const SIZE: (u32, u32) = (420, 280);
/// plotters divides a font's size by 1.24.
const FONT: (&str, f64) = ("sans-serif", 13.0 * 1.24);

#[derive(Debug, Clone)]
pub struct Figure {
    pub title: String,
    axes: [Axis; 2],
    layers: Vec<Layer>,
}

#[derive(Debug, Clone)]
pub(super) struct Layer {
    /// Empty if the layer is not in the legend.
    pub label: String,
    pub mark: Mark,
    lines: Vec<Line>,
}

impl Figure {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), axes: [x, y], layers: Vec::new() }
    }

    /// Draws `lines` over what is there already.
    pub fn with(mut self, label: &str, mark: Mark, lines: Vec<Line>) -> Self {
        self.layers.push(Layer { label: label.into(), mark, lines });
        self
    }

    pub(super) fn labelled(&self) -> impl Iterator<Item = &Layer> {
        self.layers.iter().filter(|layer| !layer.label.is_empty())
    }

    /// The content of an `<svg>` of [`SIZE`], without the title and the legend.
    pub(super) fn body(&self) -> Result<String> {
        let points = || self.layers.iter().flat_map(|layer| layer.lines.iter().flatten());
        let ranges = [0, 1].map(|i| self.axes[i].range(points().map(|point| point[i])));
        let (axes, [columns, rows]) = self.draw_axes(&ranges).map_err(|error| {
            Error::failed(format!("cannot draw the figure `{}`: {error}", self.title))
        })?;
        let (width, height) = (f64::from(columns.len() as u32), f64::from(rows.len() as u32));
        // Far outside the frame, a browser would lose precision.
        let share = |i: usize, value: f64| {
            let Range { start, end } = ranges[i];
            Some(((self.axes[i].position(value)? - start) / (end - start)).clamp(-100.0, 100.0))
        };
        let pixel = |&[x, y]: &[f64; 2]| {
            Some([0.5 + (width - 1.0) * share(0, x)?, 0.5 + (height - 1.0) * (1.0 - share(1, y)?)])
        };
        let draw = |layer: &Layer| {
            let pixels = |line: &Line| line.iter().filter_map(pixel).collect();
            layer.mark.draw(&layer.lines.iter().map(pixels).collect::<Vec<_>>())
        };
        let marks: Vec<_> = self.layers.iter().map(draw).collect();
        // An inner `<svg>` clips what it holds.
        Ok(format!(
            "{axes}<svg x=\"{}\" y=\"{}\" width=\"{width}\" height=\"{height}\">\n{}\n</svg>\n",
            columns.start,
            rows.start,
            marks.join("\n")
        ))
    }

    /// A whole `<svg>` for an HTML page.
    pub fn svg(&self) -> Result<String> {
        Ok(format!(
            "<svg viewBox=\"0 0 {} {}\" role=\"img\">\n{}</svg>",
            SIZE.0,
            SIZE.1,
            self.body()?
        ))
    }

    /// The elements of the axes, and the pixels that they frame.
    fn draw_axes(
        &self,
        [across, up]: &[Range<f64>; 2],
    ) -> Result<(String, [Range<i32>; 2]), DrawingAreaErrorKind<std::io::Error>> {
        let ([x, y], mut svg) = (&self.axes, String::new());
        let (columns, rows) = {
            let root = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
            let mut chart = ChartBuilder::on(&root)
                .margin_top(10)
                .margin_right(18)
                .margin_left(2)
                .margin_bottom(3)
                .x_label_area_size(42)
                .y_label_area_size(64)
                .build_cartesian_2d(across.clone(), up.clone())?;
            let ink = RGBColor(INK.0[0], INK.0[1], INK.0[2]);
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(RGBColor(0xe8, 0xea, 0xed))
                .axis_style(ink)
                .label_style(FONT.into_font().color(&ink))
                .x_desc(&x.label)
                .y_desc(&y.label)
                .x_labels(x.ticks(across))
                .y_labels(y.ticks(up))
                .x_label_formatter(&|&position| x.tick_label(position, across))
                .y_label_formatter(&|&position| y.tick_label(position, up))
                .draw()?;
            root.present()?;
            chart.plotting_area().get_pixel_range()
        };
        let inner = svg.split_once('\n').and_then(|(_, rest)| rest.strip_suffix("</svg>\n"));
        Ok((inner.unwrap_or_default().into(), [columns, rows]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figure(y: Axis, values: &[f64]) -> String {
        let line = values.iter().enumerate().map(|(i, &value)| [i as f64, value]).collect();
        Figure::new("", Axis::time(), y).with("", Mark::Solid(INK, 1.0), vec![line]).svg().unwrap()
    }

    /// The number after the last `key` in `text`.
    fn last_number(text: &str, key: &str) -> f64 {
        text.rsplit_once(key).unwrap().1.split('"').next().unwrap().parse().unwrap()
    }

    #[test]
    fn a_point_lies_level_with_its_tick_label() {
        let axis = Axis::new("y", "");
        for (axis, values, label) in
            [(axis.clone(), [-7.0, 95.0, 40.0], "40"), (axis.log(), [1e-5, 30.0, 1e-3], "10⁻³")]
        {
            let svg = figure(axis, &values);
            let tick = last_number(svg.split_once(&format!(">\n{label}\n")).unwrap().0, " y=\"");
            let point = last_number(&svg, " y=\"") + last_number(&svg, " ");
            assert!((tick - point).abs() <= 1.5, "{label}: {tick} against {point}");
        }
    }

    #[test]
    fn any_numbers_give_a_figure_with_finite_coordinates() {
        let odd = [0.0, -0.0, 1.0, 1.0 + 1e-15, 1e-300, 1e-11, -9e99, f64::MAX, f64::NAN];
        for (a, b) in odd.into_iter().flat_map(|a| odd.map(|b| (a, b))) {
            for axis in [Axis::new("y", ""), Axis::new("y", "").log()] {
                let svg = figure(axis, &[a, b, f64::INFINITY]);
                assert!(svg.contains("<text") && !svg.contains("NaN") && !svg.contains("inf"));
            }
        }
    }
}
