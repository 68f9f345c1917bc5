//! A column to look for: the headings that stand for it, and its unit.

use super::number::is_number;
use crate::error::{Error, Result, require};
use crate::system::csv::{Conversion, TIME_UNITS};

/// What a line may start with, before its first heading.
pub const LEADERS: [char; 4] = ['#', '%', '/', ' '];

#[derive(Clone)]
pub struct Column<'a> {
    pub name: &'a str,
    unit: Unit<'a>,
    pub required: bool,
    /// The first of these that the header has is taken.
    pub headings: Vec<Heading>,
}

/// What the header may give, as in `theta [rad]`. Another unit is refused.
#[derive(Clone, Copy)]
enum Unit<'a> {
    /// Empty if it is not known.
    Named(&'a str),
    /// Any unit of time, which is converted to seconds.
    Time,
}

#[derive(Clone)]
pub struct Heading {
    pub text: String,
    spelling: Spelling,
    pub conversion: Option<Conversion>,
}

#[derive(Clone, Copy, PartialEq)]
enum Spelling {
    Exact,
    AnyCase,
    /// A topic and a field in its message. `data[0]`, `data.0` and `data/0` are the same.
    Path,
    /// The same under any namespace.
    NestedPath,
}

impl Heading {
    /// Letter case counts only where it has to, as between `v` and `V`.
    pub fn named(name: &str, conversion: Option<Conversion>) -> [Self; 2] {
        let name = name.trim_start_matches(LEADERS);
        [(name.into(), Spelling::Exact), (name.to_lowercase(), Spelling::AnyCase)]
            .map(|(text, spelling)| Self { text, spelling, conversion })
    }

    /// A relative topic matches at the root, or else under a namespace.
    pub fn of_field(topic: &str, field: &str, conversion: Conversion) -> Vec<Self> {
        let text = as_path(&format!("{topic}/{field}"));
        let nested = (!topic.starts_with('/')).then_some(Spelling::NestedPath);
        let heading =
            |spelling| Self { text: text.clone(), spelling, conversion: Some(conversion) };
        [Spelling::Path].into_iter().chain(nested).map(heading).collect()
    }

    pub fn is_path(&self) -> bool {
        matches!(self.spelling, Spelling::Path | Spelling::NestedPath)
    }

    fn is_exactly(&self, cell: &Cell) -> bool {
        self.spelling == Spelling::Exact && [cell.whole, cell.name].contains(&self.text.as_str())
    }

    fn matches(&self, cell: &Cell, all: &[Column]) -> bool {
        match self.spelling {
            Spelling::Exact => self.is_exactly(cell),
            Spelling::AnyCase => {
                let mut others = all.iter().flat_map(|column| &column.headings);
                cell.lower.contains(&self.text) && !others.any(|other| other.is_exactly(cell))
            }
            Spelling::Path => cell.path == self.text,
            Spelling::NestedPath => cell.path.ends_with(&self.text),
        }
    }
}

fn as_path(text: &str) -> String {
    format!("/{}", text.trim_start_matches('/').replace(['[', '.'], "/").replace(']', ""))
}

/// A header's cell, in each form in which it is compared.
pub struct Cell<'a> {
    place: usize,
    whole: &'a str,
    name: &'a str,
    lower: [String; 2],
    path: String,
}

impl<'a> Cell<'a> {
    pub fn new(place: usize, text: &'a str) -> Self {
        let whole = text.trim_start_matches('/');
        let name = name_and_unit(whole).0;
        Self {
            place,
            whole,
            name,
            lower: [whole, name].map(str::to_lowercase),
            path: as_path(whole),
        }
    }
}

/// `theta [rad]` gives (`theta`, `rad`).
fn name_and_unit(cell: &str) -> (&str, Option<&str>) {
    let split = cell.strip_suffix([']', ')']).and_then(|rest| rest.split_once(['[', '(']));
    let (name, unit) = split.map_or((cell, None), |(name, unit)| (name, Some(unit.trim())));
    (name.trim().trim_matches('\''), unit)
}

/// The unit in a header's cell. A number in brackets is an index.
pub fn unit_in(cell: &str) -> Option<&str> {
    name_and_unit(cell).1.filter(|unit| !is_number(unit))
}

impl<'a> Column<'a> {
    pub fn required(name: &'a str, unit: &'a str) -> Self {
        Self { required: true, ..Self::optional(name, unit) }
    }

    pub fn optional(name: &'a str, unit: &'a str) -> Self {
        let headings = Heading::named(name, None).into();
        Self { name, unit: Unit::Named(unit), required: false, headings }
    }

    /// An optional time, under any usual name that none of the `others` has.
    pub fn time(others: &[Column]) -> Self {
        let [exact_t, any_t] = Heading::named("t", None);
        // Beside `time`, a column `T` is more likely a temperature or a thrust.
        let mut headings = vec![exact_t];
        headings.extend(Heading::named("time", None).into_iter().chain([any_t]));
        headings.extend(["__time", "timestamp"].iter().flat_map(|name| Heading::named(name, None)));
        for stem in ["t", "time", "timestamp"] {
            headings.extend(TIME_UNITS.iter().flat_map(|&(unit, scale)| {
                Heading::named(&format!("{stem}_{unit}"), Some(Conversion::scaling(scale)))
            }));
        }
        headings.retain(|heading| !others.iter().any(|other| other.claims(&heading.text)));
        Self { name: "time", unit: Unit::Time, required: false, headings }
    }

    /// Whether this very name stands for it.
    pub fn claims(&self, name: &str) -> bool {
        self.headings.iter().any(|own| own.spelling == Spelling::Exact && own.text == name)
    }

    /// The heading that the header has, and the places where it stands.
    pub fn find(&self, cells: &[Cell], all: &[Column]) -> Option<(&Heading, Vec<usize>)> {
        self.headings.iter().find_map(|heading| {
            let matching = cells.iter().filter(|cell| heading.matches(cell, all));
            let places: Vec<_> = matching.map(|cell| cell.place).collect();
            (!places.is_empty()).then_some((heading, places))
        })
    }

    /// Its conversion, when the file says that it is in the `given` unit. One that is `known` stands
    /// for any unit but one of time. Where no unit is expected, degrees are still refused, since the
    /// equations' angles are in radians.
    pub fn in_unit(&self, given: &str, known: Option<Conversion>) -> Result<Option<Conversion>> {
        let (name, found, given) = (self.name, plain(given), given.escape_debug());
        require!(
            !found.contains(char::REPLACEMENT_CHARACTER),
            "the unit of column `{name}` is not in UTF-8: save the file as that"
        );
        match self.unit {
            _ if found.is_empty() => Ok(known),
            Unit::Time => {
                let stated = Conversion::to_seconds(&found).ok_or_else(|| {
                    Error::input(format!(
                        "the time is in `{given}`, and must be in s, ms, us or ns"
                    ))
                })?;
                require!(
                    known.is_none_or(|known| known == stated),
                    "the time is in `{given}`, but its name or `csv.time` gives another unit"
                );
                Ok(Some(stated))
            }
            Unit::Named(_) if known.is_some() => Ok(known),
            Unit::Named(unit) => {
                let is_degrees =
                    found.starts_with("deg") || found.starts_with('°') || found == "rpm";
                require!(
                    if unit.is_empty() { !is_degrees } else { plain(unit) == found },
                    "column `{name}` is in `{given}`, and must be in {}; for a log, give it a \
                     `scale` in the system file's `csv.columns`",
                    if unit.is_empty() { "radians" } else { unit }
                );
                Ok(None)
            }
        }
    }
}

fn plain(unit: &str) -> String {
    let unit = unit.to_lowercase().replace(|c: char| " ·⋅*.-^[]()".contains(c), "");
    let unit =
        ["seconds", "second", "secs", "sec"].iter().fold(unit, |u, word| u.replace(word, "s"));
    unit.replace("radians", "rad").replace('²', "2")
}
