//! Finds the bags under a path, and the files of each.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::error::BagError;
use super::storage::{SQLITE_MAGIC, ZSTD_MAGIC, head};
use crate::error::{Error, Result, Within};

const EXTENSIONS: [&str; 4] = [".db3", ".mcap", ".db3.zstd", ".mcap.zstd"];
const MAX_DEPTH: usize = 8;
const MAX_ENTRIES: usize = 100_000;
/// Only this much of `metadata.yaml` is looked at.
const MAX_METADATA: u64 = 16 << 20;

/// A bag that has been found, and not yet read.
pub struct BagFiles {
    pub path: PathBuf,
    pub files: Vec<PathBuf>,
    /// Files that the metadata lists and the folder lacks.
    pub missing: Vec<String>,
    /// The number of messages, according to the metadata.
    pub declared_messages: Option<u64>,
}

/// A storage file's name without its extension.
fn stem(name: &str) -> Option<&str> {
    EXTENSIONS.iter().find_map(|extension| name.strip_suffix(extension))
}

/// `run_12` gives (`run`, 12), so that split files sort by their number.
fn split_number(stem: &str) -> (&str, u64) {
    let numbered =
        stem.rsplit_once('_').and_then(|(bag, number)| Some((bag, number.parse().ok()?)));
    numbered.unwrap_or((stem, 0))
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn is_table(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["csv", "tsv"].iter().any(|known| extension.eq_ignore_ascii_case(known)) && path.is_file()
}

/// Whether a file is a bag's, by its name or its first bytes.
pub fn is_storage(path: &Path) -> bool {
    let known = |file| {
        let start = head(file, 16);
        [SQLITE_MAGIC, ZSTD_MAGIC, mcap::MAGIC, b"#ROSBAG"].iter().any(|m| start.starts_with(m))
    };
    let name = name_of(path);
    stem(&name).is_some()
        || name == "metadata.yaml"
        || path.is_file() && File::open(path).is_ok_and(known)
}

/// The bags at `path`: a storage file, a bag's folder, or a folder with bags somewhere under it.
/// Hidden entries, such as a bag that is still being written, are left out.
pub fn find_bags(path: &Path) -> Result<Vec<BagFiles>> {
    let bags = search(path)?.bags;
    if bags.is_empty() { Err(BagError::NoBag).within(path.display()) } else { Ok(bags) }
}

/// The same bags, and the CSV files under a folder. There is at least one of either.
pub fn find_logs(path: &Path) -> Result<(Vec<BagFiles>, Vec<PathBuf>)> {
    let Search { bags, mut tables, .. } = search(path)?;
    if bags.is_empty() && tables.is_empty() {
        return Err(BagError::NoLog).within(path.display());
    }
    tables.sort();
    Ok((bags, tables))
}

fn search(path: &Path) -> Result<Search> {
    let metadata = path.metadata().map_err(BagError::Io).within(path.display())?;
    let mut search = Search::default();
    if metadata.is_dir() {
        search.folder(path, 0)?;
    } else if name_of(path) == "metadata.yaml" {
        search.folder(&path.with_file_name("."), 0)?;
    } else if metadata.is_file() {
        search.bags.push(BagFiles::bare(path.into(), vec![path.into()]));
    }
    Ok(search)
}

#[derive(Default)]
struct Search {
    bags: Vec<BagFiles>,
    tables: Vec<PathBuf>,
    visited: HashSet<PathBuf>,
    entries: usize,
}

impl Search {
    fn folder(&mut self, folder: &Path, depth: usize) -> Result<()> {
        let here = |why| Error::from(BagError::Io(why)).within(folder.display());
        if !self.visited.insert(folder.canonicalize().map_err(here)?) {
            return Ok(());
        }
        let mut folders = Vec::new();
        let mut files = BTreeMap::new();
        let entries = match fs::read_dir(folder) {
            // Such as the `lost+found` of a disk that is kept for bags.
            Err(why) if depth > 0 && why.kind() == std::io::ErrorKind::PermissionDenied => {
                return Ok(());
            }
            entries => entries.map_err(here)?,
        };
        for entry in entries {
            self.entries += 1;
            if self.entries > MAX_ENTRIES {
                return Err(BagError::TooManyFiles(MAX_ENTRIES)).within(folder.display());
            }
            let path = entry.map_err(here)?.path();
            let name = name_of(&path);
            if name.starts_with('.') {
                continue;
            } else if path.is_dir() {
                folders.push(path);
            } else if is_table(&path) {
                self.tables.push(path);
            } else if let Some(stem) = stem(&name).filter(|_| path.is_file()) {
                // Playing a compressed bag leaves an unpacked copy beside each file.
                let (bag, number) = split_number(stem);
                let unpacked = name.trim_end_matches(".zstd");
                let key = (bag.to_owned(), number, unpacked.to_owned());
                if unpacked == name || !files.contains_key(&key) {
                    files.insert(key, path);
                }
            }
        }

        let metadata = folder.join("metadata.yaml");
        if metadata.is_file() {
            let mut bag = BagFiles::bare(folder.into(), files.into_values().collect());
            let text =
                File::open(metadata).map(|file| head(file, MAX_METADATA)).unwrap_or_default();
            bag.compare_with(&String::from_utf8_lossy(&text));
            self.bags.push(bag);
        } else {
            let files: Vec<_> = files.into_iter().collect();
            for split in files.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
                let path = if split.len() == files.len() { folder } else { &split[0].1 };
                let split = split.iter().map(|(_, file)| file.clone()).collect();
                self.bags.push(BagFiles::bare(path.into(), split));
            }
        }
        folders.sort();
        for folder in folders.iter().filter(|_| depth < MAX_DEPTH) {
            self.folder(folder, depth + 1)?;
        }
        Ok(())
    }
}

impl BagFiles {
    fn bare(path: PathBuf, files: Vec<PathBuf>) -> Self {
        Self { path, files, missing: Vec::new(), declared_messages: None }
    }

    /// Metadata is only a hint of what is lost. It comes in nine versions and may be cut short, so
    /// it is searched line by line, and a path in it is never opened.
    fn compare_with(&mut self, metadata: &str) {
        let present: HashSet<String> =
            self.files.iter().filter_map(|file| Some(stem(&name_of(file))?.to_owned())).collect();
        for line in metadata.lines() {
            if let Some(count) = line.strip_prefix("  message_count:") {
                self.declared_messages = count.trim().parse().ok();
            }
            let Some(item) = line.trim().strip_prefix("- ").filter(|item| !item.contains(": "))
            else {
                continue;
            };
            let name =
                item.trim_matches(['"', '\'']).rsplit(['/', '\\']).next().unwrap_or_default();
            if stem(name).is_some_and(|stem| !present.contains(stem)) && self.missing.len() < 20 {
                self.missing.push(name.escape_debug().to_string());
            }
        }
    }
}
