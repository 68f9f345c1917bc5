//! Matches the system file's topic names to a bag's.

use super::error::LoadError;
use crate::data::bag::Topic;

type Result<T> = std::result::Result<T, LoadError>;

/// The namespace under which `name` is `topic`; the root is "". An absolute name has only the root.
pub fn namespace<'a>(topic: &'a str, name: &str) -> Option<&'a str> {
    let rest = topic.trim_start_matches('/').strip_suffix(name.trim_start_matches(['~', '/']))?;
    let nested = rest.ends_with('/') && !name.starts_with('/');
    (rest.is_empty() || nested).then_some(rest)
}

pub fn list<'a>(topics: impl Iterator<Item = &'a Topic>) -> String {
    let mut names: Vec<_> =
        topics.take(41).map(|topic| topic.name.escape_debug().to_string()).collect();
    if let Some(last) = names.get_mut(40) {
        *last = "…".into();
    }
    if names.is_empty() { "no messages".into() } else { names.join(", ") }
}

/// The index in `topics` of each wanted name and type.
///
/// A relative name matches under any namespace. Of several matches, it takes the one in the
/// namespace that has all the wanted topics, or else the one at the root.
pub fn resolve(topics: &[Topic], wanted: &[(String, &str)]) -> Result<Vec<usize>> {
    let candidates = wanted.iter().map(|(name, type_name)| candidates(topics, name, type_name));
    let candidates: Vec<_> = candidates.collect::<Result<_>>()?;
    let is_complete = |space: &str| {
        let has = |found: &Vec<(usize, &str)>| found.iter().any(|&(_, other)| other == space);
        wanted.iter().zip(&candidates).all(|((name, _), found)| name.starts_with('/') || has(found))
    };
    let choose = |((name, _), found): (&(String, &str), &Vec<(usize, &str)>)| {
        let mut best = found.clone();
        if found.iter().any(|(_, space)| is_complete(space)) {
            best.retain(|(_, space)| is_complete(space));
        }
        match (best.iter().find(|(_, space)| space.is_empty()), &best[..]) {
            (Some(&(index, _)), _) | (None, &[(index, _)]) => Ok(index),
            _ => Err(LoadError::AmbiguousTopic {
                name: name.clone(),
                matches: list(best.iter().map(|&(index, _)| &topics[index])),
            }),
        }
    };
    wanted.iter().zip(&candidates).map(choose).collect()
}

fn candidates<'a>(
    topics: &'a [Topic],
    name: &str,
    type_name: &str,
) -> Result<Vec<(usize, &'a str)>> {
    let named: Vec<_> = topics
        .iter()
        .enumerate()
        .filter_map(|(index, topic)| Some((index, namespace(&topic.name, name)?)))
        .collect();
    let mut found = named.clone();
    found.retain(|&(index, _)| topics[index].count > 0 && topics[index].type_name == type_name);
    if !found.is_empty() {
        return Ok(found);
    }
    let closest = named.iter().map(|&(index, _)| &topics[index]).max_by_key(|topic| topic.count);
    Err(match closest {
        Some(topic) if topic.count == 0 => LoadError::EmptyTopic(topic.name.clone()),
        Some(topic) => LoadError::TopicType {
            topic: topic.name.clone(),
            found: topic.type_name.clone(),
            wanted: type_name.into(),
        },
        None => LoadError::NoTopic {
            name: name.into(),
            has: list(topics.iter().filter(|t| t.count > 0)),
        },
    })
}
