//! Reading a file of bounded size as text, and replacing one atomically.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use crate::error::{Error, Result, Within, require};

/// Reads a whole file, unless it has more than `limit` bytes.
pub fn read_bounded(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let read = || {
        let file = File::open(path).map_err(Error::input)?;
        require!(!path.is_dir(), "is a folder, where a file is needed");
        let length = file.metadata().map_err(Error::input)?.len();
        require!(length <= limit as u64, "has {length} bytes, and the limit is {limit}");
        // A pipe or a device claims no length.
        let mut bytes = Vec::new();
        file.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(Error::input)?;
        require!(bytes.len() <= limit, "is over the limit of {limit} bytes");
        Ok(bytes)
    };
    read().within(path.display())
}

/// UTF-8 or, behind a byte-order mark, UTF-16. Bytes of another encoding can only stand in a comment
/// or a unit, so they are replaced rather than refused.
pub fn decode(bytes: &[u8]) -> String {
    encoding_rs::UTF_8.decode(bytes).0.into_owned()
}

/// Writes a file so that a crash or a full disk leaves either the old content or the new.
pub fn write_atomic(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || -> io::Result<()> {
        // The rename would put a plain file in the place of a device such as /dev/null.
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a plain file"));
        }
        let folder = path.parent().filter(|p| !p.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        // The default opener would make the file private to its owner; this one follows the umask.
        let mut file = tempfile::Builder::new()
            .prefix(".partial-")
            .make_in(folder, |path| File::create_new(path))?;
        file.as_file_mut().write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(|error| Error::failed(format!("{}: cannot write: {error}", path.display())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_file_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        assert!(write_atomic(&pipe, b"new").is_err() && !pipe.is_file());
    }
}
