//! What explains a group of figures: their legend, and a scale of colours.

use super::axis::{power_of_ten, short};
use super::figure::{Layer, SIZE};
use super::{BLUE, Colour, Figure, INK, ORANGE, VERMILION, WHITE};
use crate::error::Result;
use crate::report::page::escape;

/// The legend as HTML, which wraps on a narrow screen. It is empty if no layer has a label.
pub fn legend(figure: &Figure) -> String {
    let item = |layer: &Layer| {
        let (sample, label) = (layer.mark.sample(), escape(&layer.label));
        format!(r#"<li><svg viewBox="0 0 28 14" aria-hidden="true">{sample}</svg>{label}</li>"#)
    };
    let items: String = figure.labelled().map(item).collect();
    if items.is_empty() { items } else { format!(r#"<ul class="legend">{items}</ul>"#) }
}

/// An SVG file with the figures side by side on white, with the first one's legend.
pub fn poster(figures: &[Figure]) -> Result<String> {
    let pitch = SIZE.0 + 20;
    let (width, height) = (pitch * figures.len() as u32, SIZE.1 + 76);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"13\" fill=\"{INK}\">\n\
         <rect width=\"{width}\" height=\"{height}\" rx=\"8\" fill=\"{WHITE}\"/>\n"
    );
    for (figure, left) in figures.iter().zip((12..).step_by(pitch as usize)) {
        svg += &format!(
            "<g transform=\"translate({left} 34)\">\n\
             <text x=\"66\" y=\"-5\" font-size=\"14\" font-weight=\"bold\">{}</text>\n{}</g>\n",
            escape(&figure.title),
            figure.body()?
        );
    }
    // The reader's font is not known, so this allows for a wide one.
    let room = |layer: &Layer| 56.0 + 8.0 * layer.label.chars().count() as f64;
    let entries: Vec<_> = figures.iter().take(1).flat_map(Figure::labelled).collect();
    let mut left = (f64::from(width) - entries.iter().copied().map(room).sum::<f64>()) / 2.0 + 20.0;
    for layer in entries {
        svg += &format!(
            "<g transform=\"translate({left:.0} {})\">{}<text x=\"33\" y=\"11.5\">{}</text></g>\n",
            height - 30,
            layer.mark.sample(),
            escape(&layer.label)
        );
        left += room(layer);
    }
    Ok(svg + "</svg>\n")
}

/// Bands of values, each with a colour. The first and the last are open-ended.
#[derive(Debug, Clone)]
pub struct ColourScale {
    label: String,
    /// The values between the bands, in rising order.
    pub edges: Vec<f64>,
    pub colours: Vec<Colour>,
    ticks: Vec<String>,
}

impl ColourScale {
    /// Half decades from light to dark, up to `highest`.
    pub fn logarithmic(label: &str, highest: f64) -> Self {
        const EDGES: i32 = 9;
        let top = (2.0 * highest.log10()).floor().clamp(-200.0, 200.0) as i32;
        let halves = || top + 1 - EDGES..=top;
        let colour = |band: i32| match 2.0 * f64::from(band) / f64::from(EDGES) {
            share if share <= 1.0 => WHITE.towards(ORANGE, 0.35 * share),
            share => WHITE.towards(ORANGE, 0.35).towards(VERMILION, 0.9 * (share - 1.0)),
        };
        let tick = |half: i32| if half % 2 == 0 { power_of_ten(half / 2) } else { String::new() };
        Self {
            label: label.into(),
            edges: halves().map(|half| 10f64.powf(f64::from(half) / 2.0)).collect(),
            colours: (0..=EDGES).map(colour).collect(),
            ticks: halves().map(tick).collect(),
        }
    }

    /// Blue below zero and vermilion above, for values of about the size `typical`.
    pub fn diverging(label: &str, typical: f64) -> Self {
        let step: f64 = format!("{:.0e}", typical / 2.0).parse().unwrap_or(1.0);
        let edges: Vec<_> = (-2..=2).map(|index| f64::from(index) * step).collect();
        let shades = |colour: Colour| {
            [colour.towards(WHITE, 0.6), colour.towards(WHITE, 0.15), colour.towards(INK, 0.45)]
        };
        Self {
            label: label.into(),
            ticks: edges.iter().copied().map(short).collect(),
            edges,
            colours: shades(BLUE).into_iter().rev().chain(shades(VERMILION)).collect(),
        }
    }

    /// The index of the band that holds `value`.
    pub fn band(&self, value: f64) -> usize {
        self.edges.partition_point(|&edge| edge <= value)
    }

    /// The scale as HTML.
    pub fn bar(&self) -> String {
        let width = 300 / self.colours.len();
        let bands = self.colours.iter().enumerate().map(|(index, colour)| {
            format!(r#"<rect x="{}" width="{width}" height="12" fill="{colour}"/>"#, index * width)
        });
        let ticks = self.ticks.iter().zip(1..).map(|(tick, index)| {
            format!(r#"<text x="{}" y="27" text-anchor="middle">{tick}</text>"#, index * width)
        });
        format!(
            r#"<p class="scale"><span>{}</span><svg viewBox="0 0 300 30" role="img">{}</svg></p>"#,
            escape(&self.label),
            bands.chain(ticks).collect::<String>()
        )
    }
}
