//! Outputs that appear whole or not at all.

use std::collections::HashSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

use super::saved::{is_ledger, is_secret_key, is_state};
use crate::error::{self, Error, InFile, Result, wrong};

/// What an output holds, which decides who may read it and what a closed pipe means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Report,
    Binary,
    PrivateBinary,
}

impl Content {
    fn mode(self) -> u32 {
        if self == Self::PrivateBinary { 0o600 } else { 0o666 }
    }
}

/// The files that a command has named, so that no output replaces another of them.
#[derive(Clone)]
pub struct Files {
    inputs: Vec<PathBuf>,
    outputs: HashSet<PathBuf>,
    /// Whether some output goes to standard output.
    pub uses_stdout: bool,
}

impl Files {
    pub fn beside<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        let inputs = inputs.into_iter().filter_map(|path| fs::canonicalize(super::or_stdin(path)).ok());
        Self { inputs: inputs.collect(), outputs: HashSet::new(), uses_stdout: false }
    }

    /// Checks that an output can be written; `-` is standard output. Nothing changes until it is.
    pub fn output(&mut self, path: &Path, content: Content) -> Result<Output> {
        let unwritable = |error| unwritable(&error).in_file(path);
        let target = if path == Path::new("-") || path == Path::new("/dev/stdout") {
            if content != Content::Report && io::stdout().is_terminal() {
                return Err(wrong("this output is binary, and would go to the terminal", "name a file"));
            }
            self.uses_stdout = true;
            Target::Stdout
        } else if is_stream(path) {
            Target::Stream(OpenOptions::new().append(true).open(path).map_err(unwritable)?)
        } else {
            let place = resolve(path).map_err(unwritable)?;
            self.claim(&place).in_file(path)?;
            Target::File(Staged::beside(&place, content).map_err(unwritable)?, place)
        };
        Ok(Output { name: path.to_owned(), content, target })
    }

    pub fn optional_output(&mut self, path: Option<&PathBuf>, content: Content) -> Result<Option<Output>> {
        path.map(|path| self.output(path, content)).transpose()
    }

    /// Keeps outputs off a stream's state, even before it exists.
    pub fn keep_for_state(&mut self, path: &Path) -> Result<()> {
        self.inputs.push(resolve(path).map_err(|error| unwritable(&error).in_file(path))?);
        Ok(())
    }

    fn claim(&mut self, place: &PathBuf) -> Result<()> {
        if is_state(place) {
            return Err(wrong("this output would overwrite a stream's state", "give it another name"));
        }
        if self.inputs.contains(place) {
            return Err(wrong("this output would overwrite an input", "give it another name"));
        }
        if is_ledger(place) {
            return Err(wrong("this output would overwrite a ledger", "give it another name"));
        }
        if is_secret_key(place) {
            return Err(wrong("this output would overwrite a server's secret key", "give it another name"));
        }
        if !self.outputs.insert(place.clone()) {
            return Err(wrong("two outputs have this name", "give each its own"));
        }
        Ok(())
    }
}

pub(super) fn unwritable(error: &io::Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => wrong("its folder does not exist", "make the folder first"),
        ErrorKind::IsADirectory => wrong("this is a folder", "name a file in it"),
        _ => wrong(format!("it cannot be written: {error}"), "choose another place"),
    }
}

/// Writes a file whole or not at all, unless its name is `taken`. Of several who try at once, one succeeds.
pub fn create_new(path: &Path, bytes: &[u8], content: Content, taken: &Error) -> Result<()> {
    if path == Path::new("-") {
        return Err(wrong("this must be a file, and not standard output", "name one"));
    }
    let create = || {
        if path.exists() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let place = resolve(path)?;
        let staged = Staged::create(folder_of(&place), content.mode())?;
        staged.file().write_all(bytes)?;
        staged.commit(&place, IfTaken::Fail)
    };
    create().map_err(|error| {
        match error.kind() {
            ErrorKind::AlreadyExists => taken.clone(),
            _ => unwritable(&error),
        }
        .in_file(path)
    })
}

/// A device, a pipe, or a descriptor that the shell has opened. Renaming a file over it would destroy it.
pub fn is_stream(path: &Path) -> bool {
    ["/dev/stdin", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|prefix| path.starts_with(prefix))
        || path.metadata().is_ok_and(|metadata| !metadata.is_file())
}

/// The file that a path leads to, through any links, whether or not it exists yet.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
    match fs::canonicalize(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        found => return found,
    }
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    if let Ok(link) = fs::read_link(path) {
        return resolve(&folder.join(link));
    }
    let names_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    let name = path.file_name().filter(|_| !names_folder).ok_or(ErrorKind::NotFound)?;
    Ok(fs::canonicalize(folder)?.join(name))
}

/// A destination that is known to be writable.
pub struct Output {
    name: PathBuf,
    content: Content,
    target: Target,
}

enum Target {
    Stdout,
    Stream(File),
    File(Staged, PathBuf),
}

impl Output {
    /// Standard output, for a report.
    pub fn stdout() -> Self {
        Self { name: "-".into(), content: Content::Report, target: Target::Stdout }
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    /// The ordinary file that it will become.
    pub(super) fn place(&self) -> Option<&Path> {
        if let Target::File(_, place) = &self.target { Some(place) } else { None }
    }

    pub(crate) fn is_stdout(&self) -> bool {
        matches!(self.target, Target::Stdout)
    }

    pub(crate) fn write_bytes(self, bytes: &[u8]) -> Result<()> {
        self.write(|out| out.write_all(bytes))
    }

    /// Finds a full disk, or a device that takes nothing, without leaving a byte. Writing can still fail.
    pub(crate) fn probe(&self) -> Result<()> {
        let probed = match &self.target {
            #[cfg(unix)]
            Target::Stdout => {
                let descriptor = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
                descriptor.and_then(|descriptor| File::from(descriptor).write(&[]).map(drop))
            }
            #[cfg(not(unix))]
            Target::Stdout => Ok(()),
            Target::Stream(stream) => (&*stream).write(&[]).map(drop),
            Target::File(staged, _) => {
                let mut file = staged.file();
                file.write_all(&[0]).and_then(|()| file.set_len(0)).and_then(|()| file.rewind())
            }
        };
        probed.map_err(|error| unwritable(&error).in_file(self.shown_name()))
    }

    fn shown_name(&self) -> &Path {
        if self.is_stdout() { Path::new("standard output") } else { &self.name }
    }

    /// A file takes its name only once all of it is on the disk.
    pub fn write(self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let buffered = |sink: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(1 << 16, sink as &mut dyn Write);
            fill(&mut out)?;
            out.flush()
        };
        let name = &self.shown_name().to_owned();
        let written = match self.target {
            Target::Stdout => buffered(&mut io::stdout().lock()),
            Target::Stream(mut stream) => buffered(&mut stream),
            Target::File(staged, place) => {
                buffered(&mut staged.file()).and_then(|()| staged.commit(&place, IfTaken::Replace))
            }
        };
        written.map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe if self.content == Content::Report => {
                Error::new(error::ErrorKind::ReaderLeft, "the reader has closed the pipe")
            }
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                let full = Error::failure("writing failed, as there is no space left on the disk");
                full.with_fix("free some, or write elsewhere").in_file(name)
            }
            _ => Error::failure(format!("writing failed: {error}")).in_file(name),
        })
    }
}

/// What becomes of a new file whose name another has.
#[derive(Clone, Copy)]
pub(super) enum IfTaken {
    Replace,
    Fail,
}

/// A new file in its destination's folder.
pub(super) enum Staged {
    /// It has no name until it is complete, so even a kill leaves nothing behind.
    #[cfg(target_os = "linux")]
    Nameless(File),
    Hidden(NamedTempFile),
}

impl Staged {
    fn beside(place: &Path, content: Content) -> io::Result<Self> {
        // Renaming would replace even a file that is protected from writing.
        let existing = match OpenOptions::new().append(true).open(place) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            opened => Some(opened?.metadata()?.permissions()),
        };
        let is_private = content == Content::PrivateBinary;
        let staged = Self::create(folder_of(place), content.mode())?;
        if let Some(permissions) = existing.filter(|_| !is_private) {
            // Some file systems have no permissions to set.
            let _ = staged.file().set_permissions(permissions);
        }
        Ok(staged)
    }

    pub fn create(folder: &Path, mode: u32) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{Mode, OFlags, open};
            let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
            if let Ok(file) = open(folder, flags, Mode::from_raw_mode(mode)).map(File::from)
                && descriptor_path(&file).exists()
            {
                return Ok(Self::Nameless(file));
            }
        }
        let mut builder = hidden_names();
        #[cfg(unix)]
        builder.permissions(<fs::Permissions as std::os::unix::fs::PermissionsExt>::from_mode(mode));
        builder.tempfile_in(folder).map(Self::Hidden)
    }

    pub fn file(&self) -> &File {
        match self {
            #[cfg(target_os = "linux")]
            Self::Nameless(file) => file,
            Self::Hidden(file) => file.as_file(),
        }
    }

    fn commit(self, place: &Path, if_taken: IfTaken) -> io::Result<()> {
        self.name(place, if_taken)?;
        // This makes the new name outlast a power cut, on systems that can sync a folder.
        let _ = File::open(folder_of(place)).and_then(|folder| folder.sync_all());
        Ok(())
    }

    /// Syncs it, and then names it.
    pub fn name(self, place: &Path, if_taken: IfTaken) -> io::Result<()> {
        self.file().sync_all()?;
        match (self, if_taken) {
            #[cfg(target_os = "linux")]
            (Self::Nameless(file), _) => {
                use rustix::fs::{AtFlags, CWD, linkat};
                let link = |name: &Path| {
                    Ok(linkat(CWD, descriptor_path(&file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
                };
                match if_taken {
                    IfTaken::Fail => link(place)?,
                    IfTaken::Replace => hidden_names().make_in(folder_of(place), link)?.persist(place)?,
                }
            }
            (Self::Hidden(file), IfTaken::Fail) => file.into_temp_path().persist_noclobber(place)?,
            (Self::Hidden(file), IfTaken::Replace) => file.into_temp_path().persist(place)?,
        }
        Ok(())
    }
}

fn hidden_names() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".geodp-");
    builder
}

pub(super) fn folder_of(place: &Path) -> &Path {
    place.parent().unwrap_or(place)
}

#[cfg(target_os = "linux")]
fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)).into()
}
