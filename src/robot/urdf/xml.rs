//! XML as a tree of bounded size and depth. No entity is expanded.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::UrdfError;
use crate::error::ensure;

const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: usize = 200_000;
const MAX_ATTRIBUTES: usize = 64;
/// Beyond this size, products of a few numbers would overflow.
pub const LARGEST: f64 = 1e40;

type Result<T> = std::result::Result<T, UrdfError>;

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    pub attributes: Vec<(String, String)>,
    /// The text between its children.
    pub content: String,
    pub children: Vec<Element>,
}

/// The outermost elements.
pub fn parse(text: &str) -> Result<Vec<Element>> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let syntax = |at: u64, cause: String| {
        let before = text.bytes().take(at as usize);
        UrdfError::Syntax { line: 1 + before.filter(|&byte| byte == b'\n').count(), cause }
    };
    let mut parents = Vec::new();
    let mut open = Element::default();
    let mut count = 0;
    loop {
        match reader.read_event().map_err(|why| syntax(reader.error_position(), why.to_string()))? {
            Event::Start(tag) => {
                count += 1;
                let too_large = |what, limit| UrdfError::TooLarge { what, limit };
                ensure!(count <= MAX_ELEMENTS, too_large("elements", MAX_ELEMENTS));
                ensure!(parents.len() < MAX_DEPTH, too_large("nested elements", MAX_DEPTH));
                let is_short = tag.attributes().nth(MAX_ATTRIBUTES).is_none();
                ensure!(is_short, too_large("attributes of one element", MAX_ATTRIBUTES));
                let element =
                    Element::new(&tag).map_err(|why| syntax(reader.buffer_position(), why))?;
                parents.push(std::mem::replace(&mut open, element));
            }
            Event::End(_) => {
                let closed = std::mem::replace(&mut open, parents.pop().unwrap_or_default());
                open.children.push(closed);
            }
            Event::Text(text) => open.content += String::from_utf8_lossy(&text).trim(),
            Event::DocType(declaration) => {
                ensure!(
                    !declaration.windows(8).any(|word| word == b"<!ENTITY"),
                    UrdfError::Entities
                );
            }
            Event::Eof if parents.is_empty() => return Ok(open.children),
            Event::Eof => {
                return Err(syntax(
                    reader.buffer_position(),
                    format!("`<{}>` is never closed", open.name),
                ));
            }
            _ => {}
        }
    }
}

impl Element {
    fn new(tag: &BytesStart) -> std::result::Result<Self, String> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|why| why.to_string())?;
            // A bare `&` in a mesh's name is no reason to refuse a robot.
            let value =
                attribute.unescape_value().map_or_else(|_| text(&attribute.value), Into::into);
            attributes.push((text(attribute.key.as_ref()), value));
        }
        Ok(Self { name: text(tag.name().as_ref()), attributes, ..Self::default() })
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn required_child(&self, child: &'static str) -> Result<&Self> {
        self.child(child)
            .ok_or_else(|| UrdfError::MissingChild { element: self.name.clone(), child })
    }

    pub fn text(&self, attribute: &'static str) -> Result<&str> {
        let found = self.attributes.iter().find(|(key, _)| key == attribute);
        found.map(|(_, value)| value.trim()).ok_or_else(|| self.lacks(attribute))
    }

    pub fn lacks(&self, attribute: &'static str) -> UrdfError {
        UrdfError::MissingAttribute { element: self.name.clone(), attribute }
    }

    /// `None` if the attribute is missing.
    pub fn numbers<const COUNT: usize>(
        &self,
        attribute: &'static str,
    ) -> Result<Option<[f64; COUNT]>> {
        self.numbers_that(attribute, |value| value.abs() < LARGEST)
    }

    pub fn numbers_that<const COUNT: usize>(
        &self,
        attribute: &'static str,
        is_valid: fn(&f64) -> bool,
    ) -> Result<Option<[f64; COUNT]>> {
        let Ok(text) = self.text(attribute) else { return Ok(None) };
        let number = |word: &str| word.parse().ok().filter(is_valid);
        let values: Option<Vec<_>> = text.split_whitespace().take(COUNT + 1).map(number).collect();
        values.and_then(|values| values.try_into().ok()).map(Some).ok_or_else(|| {
            UrdfError::Numbers {
                element: self.name.clone(),
                attribute,
                count: COUNT,
                text: text.chars().take(80).collect(),
            }
        })
    }

    pub fn number(&self, attribute: &'static str) -> Result<f64> {
        self.numbers(attribute)?.map(|[value]| value).ok_or_else(|| self.lacks(attribute))
    }

    /// An attribute of a child, or zero if either is missing.
    pub fn number_in(&self, child: &str, attribute: &'static str) -> Result<f64> {
        let found = self.child(child).map(|child| child.numbers(attribute)).transpose()?;
        Ok(found.flatten().map_or(0.0, |[value]| value))
    }
}
