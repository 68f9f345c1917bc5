//! A bag as one stream of messages.

use std::collections::HashMap;
use std::io::Read;
use std::path::PathBuf;

use serde::Serialize;

use super::error::BagError;
use super::find::BagFiles;
use super::storage::{self, Allowance, MAX_MESSAGE, MAX_TOPICS, Visitor, ZSTD_MAGIC};
use crate::error::{Error, Result, ensure};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Topic {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    /// The messages that are whole.
    pub count: u64,
}

/// A bag whose files have been surveyed.
pub struct Bag {
    pub topics: Vec<Topic>,
    /// The earliest and the latest message's time, in nanoseconds.
    pub span: Option<(i64, i64)>,
    /// What is damaged or missing.
    pub losses: Vec<String>,
    /// The readable files, in the order of their messages.
    pub files: Vec<PathBuf>,
    numbers: HashMap<(String, String), usize>,
}

impl Bag {
    /// Counts the messages of each file, without decoding any. A file that can't be read is a loss,
    /// unless none can.
    pub fn open(found: &BagFiles) -> Result<Self> {
        let mut bag = Self {
            topics: Vec::new(),
            span: None,
            losses: found.missing.iter().map(|file| format!("{file} is missing")).collect(),
            files: Vec::new(),
            numbers: HashMap::new(),
        };
        let mut files = Vec::new();
        let mut first_error = None;
        for file in &found.files {
            let name = file.file_name().unwrap_or_default().display();
            let counts: Vec<u64> = bag.topics.iter().map(|topic| topic.count).collect();
            let mut survey = Survey { bag: &mut bag, span: None, messages: 0 };
            let outcome = storage::scan(file, &mut survey);
            let Survey { span, messages, .. } = survey;
            match outcome {
                Ok(damage) => {
                    let read = |why| format!("{name}: {why}; {messages} whole messages were read");
                    bag.losses.extend(damage.map(read));
                    bag.span = [bag.span, span].into_iter().flatten().reduce(join);
                    files.push((span.map(|(start, _)| start), file.clone()));
                }
                Err(error @ Error::Input(_)) => {
                    for (index, topic) in bag.topics.iter_mut().enumerate() {
                        topic.count = counts.get(index).copied().unwrap_or(0);
                    }
                    bag.losses.push(format!("{name} was left out: {error}"));
                    first_error.get_or_insert(if *file == found.path {
                        error
                    } else {
                        error.within(name)
                    });
                }
                Err(error) => return Err(error.within(name)),
            }
        }
        if files.is_empty() {
            return Err(first_error.unwrap_or(BagError::NoStorage.into()));
        }
        files.sort_by_key(|&(start, _)| start);
        bag.files = files.into_iter().map(|(_, file)| file).collect();
        let messages = bag.messages();
        if let Some(declared) = found.declared_messages.filter(|&declared| declared > messages) {
            let lost = declared - messages;
            bag.losses.push(format!("{lost} of the {declared} messages in the metadata are lost"));
        }
        Ok(bag)
    }

    pub fn messages(&self) -> u64 {
        self.topics.iter().map(|topic| topic.count).sum()
    }

    /// Calls `each` with the topic, bag time and CDR of every message on the `wanted` topics, in
    /// the order in which they were written. Topics are indices into `self.topics`.
    pub fn read(
        &self,
        wanted: &[usize],
        mut each: impl FnMut(usize, i64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        for file in &self.files {
            let size = file.metadata().map_err(BagError::Io)?.len();
            let mut reading = Reading {
                bag: self,
                wanted,
                each: &mut each,
                allowance: Allowance::for_file(size),
                context: zstd::zstd_safe::DCtx::create(),
                unpacked: Vec::new(),
            };
            storage::scan(file, &mut reading)?;
        }
        Ok(())
    }
}

fn join(a: (i64, i64), b: (i64, i64)) -> (i64, i64) {
    (a.0.min(b.0), a.1.max(b.1))
}

struct Survey<'a> {
    bag: &'a mut Bag,
    span: Option<(i64, i64)>,
    messages: u64,
}

impl Visitor for Survey<'_> {
    fn topic(&mut self, name: &str, type_name: &str) -> Result<usize> {
        let Bag { topics, numbers, .. } = self.bag;
        let number = *numbers.entry((name.into(), type_name.into())).or_insert_with(|| {
            topics.push(Topic { name: name.into(), type_name: type_name.into(), count: 0 });
            topics.len() - 1
        });
        ensure!(topics.len() <= MAX_TOPICS, BagError::TooManyTopics(MAX_TOPICS));
        Ok(number)
    }

    fn wants(&self, _topic: usize) -> bool {
        false
    }

    fn message(&mut self, topic: usize, time: i64, _bytes: &[u8]) -> Result<()> {
        self.bag.topics[topic].count += 1;
        self.messages += 1;
        self.span = Some(join(self.span.unwrap_or((time, time)), (time, time)));
        Ok(())
    }
}

struct Reading<'a, F> {
    bag: &'a Bag,
    wanted: &'a [usize],
    each: F,
    allowance: Allowance,
    context: zstd::zstd_safe::DCtx<'static>,
    unpacked: Vec<u8>,
}

impl<F: FnMut(usize, i64, &[u8]) -> Result<()>> Visitor for Reading<'_, F> {
    fn topic(&mut self, name: &str, type_name: &str) -> Result<usize> {
        // A recording that is still running may have gained a topic since the survey.
        Ok(self.bag.numbers.get(&(name.into(), type_name.into())).copied().unwrap_or(usize::MAX))
    }

    fn wants(&self, topic: usize) -> bool {
        self.wanted.contains(&topic)
    }

    fn message(&mut self, topic: usize, time: i64, bytes: &[u8]) -> Result<()> {
        if !self.wants(topic) {
            return Ok(());
        }
        // CDR starts with a zero, so a compressed message is known without the metadata.
        if !bytes.starts_with(ZSTD_MAGIC) {
            return (self.each)(topic, time, bytes);
        }
        self.unpacked.clear();
        self.context.reset(zstd::zstd_safe::ResetDirective::SessionOnly).ok();
        let decoder = zstd::Decoder::with_context(bytes, &mut self.context);
        let whole = decoder.take(MAX_MESSAGE + 1).read_to_end(&mut self.unpacked).is_ok();
        storage::check_message_size(self.unpacked.len() as u64)?;
        self.allowance.spend(self.unpacked.len() as u64)?;
        (self.each)(topic, time, if whole { &self.unpacked } else { &[] })
    }
}
