//! Colours and marks.
//!
//! The colours are Okabe and Ito's, which stay apart under each common form of colour blindness.
//! Lines that share a plot also differ in width or dash.

use std::fmt::{self, Write};

use super::Line;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Colour(pub [u8; 3]);

pub const BLUE: Colour = Colour([0x00, 0x72, 0xb2]);
pub const SKY: Colour = Colour([0x56, 0xb4, 0xe9]);
pub const GREEN: Colour = Colour([0x00, 0x9e, 0x73]);
pub const ORANGE: Colour = Colour([0xe6, 0x9f, 0x00]);
pub const VERMILION: Colour = Colour([0xd5, 0x5e, 0x00]);
pub const INK: Colour = Colour([0x22, 0x26, 0x2b]);
pub const GREY: Colour = Colour([0x99, 0x9f, 0xa6]);
pub const WHITE: Colour = Colour([0xff; 3]);

impl Colour {
    /// The colour that lies `share` of the way to `other`.
    pub fn towards(self, other: Self, share: f64) -> Self {
        let mix = |i: usize| (1.0 - share) * f64::from(self.0[i]) + share * f64::from(other.0[i]);
        Self([0, 1, 2].map(|i| mix(i).round() as u8))
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "#{:02x}{:02x}{:02x}", self.0[0], self.0[1], self.0[2])
    }
}

/// Each number is a width in pixels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    Solid(Colour, f64),
    Dashed(Colour, f64),
    Dotted(Colour, f64),
    /// The inside of closed lines. A line within another is a hole.
    Area(Colour),
    Dots(Colour, f64),
    Crosses(Colour),
    /// White, with this outline.
    Diamonds(Colour),
}

impl Mark {
    /// One SVG element for all of `lines`, which are in pixels.
    pub fn draw(self, lines: &[Line]) -> String {
        let stroke = |colour: Colour, width: f64, dashes: &str| {
            format!(r#"fill="none" stroke="{colour}" stroke-width="{width}"{dashes}"#)
        };
        // A glyph is drawn at each point; without one, the points are joined.
        let (attributes, glyph) = match self {
            Self::Solid(colour, width) => (stroke(colour, width, ""), None),
            Self::Dashed(colour, width) => {
                (stroke(colour, width, r#" stroke-dasharray="6 5""#), None)
            }
            Self::Dotted(colour, width) => {
                (stroke(colour, width, r#" stroke-dasharray="1 4""#), None)
            }
            Self::Area(colour) => (format!(r#"fill="{colour}" fill-rule="evenodd""#), None),
            Self::Dots(colour, width) => (stroke(colour, width, ""), Some("h0")),
            Self::Crosses(colour) => (stroke(colour, 1.3, ""), Some("m-2.5-2.5l5 5m0-5l-5 5")),
            Self::Diamonds(colour) => {
                (format!(r#"fill="{WHITE}" stroke="{colour}""#), Some("m0-4l4 4-4 4-4-4z"))
            }
        };
        let mut path = String::new();
        for line in lines {
            for (index, [x, y]) in line.iter().enumerate() {
                let verb = if index == 0 || glyph.is_some() { 'M' } else { 'L' };
                let after = glyph.unwrap_or(if line.len() == 1 { "h0" } else { "" });
                // Writing to a string cannot fail.
                let _ = write!(path, "{verb}{x:.1} {y:.1}{after}");
            }
        }
        format!(r#"<path {attributes} stroke-linecap="round" stroke-linejoin="round" d="{path}"/>"#)
    }

    /// An example that fills 28 by 14 pixels.
    pub(super) fn sample(self) -> String {
        self.draw(&[match self {
            Self::Solid(..) | Self::Dashed(..) | Self::Dotted(..) => vec![[2.0, 7.0], [26.0, 7.0]],
            Self::Area(_) => vec![[2.0, 1.0], [26.0, 1.0], [26.0, 13.0], [2.0, 13.0]],
            _ => vec![[19.0, 7.0]],
        }])
    }
}
