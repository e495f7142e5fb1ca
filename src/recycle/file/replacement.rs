//! Replaces a file atomically, so that a failure or a crash leaves the old file intact.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

/// A temporary file that atomically replaces its target on commit, and is deleted otherwise.
pub struct Replacement {
    pub file: File,
    temporary: PathBuf,
    target: PathBuf,
}

impl Replacement {
    pub fn create(path: &Path) -> io::Result<Self> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        // A rename would replace a symbolic link or a device instead of writing through it. So links are resolved, and
        // devices are refused.
        let target = match fs::canonicalize(path) {
            Err(cause) if cause.kind() != io::ErrorKind::OutOfMemory => std::path::absolute(path),
            found => found,
        }?;
        if fs::metadata(&target).is_ok_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        loop {
            let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
            let name = format!(".ukrylov-{}-{serial}.tmp", std::process::id());
            let temporary = target.with_file_name(name);
            match File::create_new(&temporary) {
                // A process on another node of a shared file system can have the same id.
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                created => {
                    return created.map(|file| Self { file, temporary, target });
                }
            }
        }
    }

    pub fn commit(mut self) -> io::Result<()> {
        if let Ok(existing) = fs::metadata(&self.target) {
            // Not every file system keeps permissions.
            let _ = self.file.set_permissions(existing.permissions());
        }
        self.file.sync_all()?;
        fs::rename(&self.temporary, &self.target)?;
        self.temporary.clear();
        if let Some(Ok(directory)) = self.target.parent().map(File::open) {
            // This flushes the rename to the disk. A crash before the flush leaves the old file intact.
            let _ = directory.sync_all();
        }
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if !self.temporary.as_os_str().is_empty() {
            let _ = fs::remove_file(&self.temporary);
        }
    }
}
