//! Saved inputs, and outputs that appear whole or not at all.

use std::cell::RefCell;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use crate::Error;
use tempfile::{Builder, NamedTempFile};

use crate::stop::{InFile, Result, Stop, wrong};

/// How plans, tallies and measurements all begin.
const MAGIC: &[u8] = b"GEODP";
/// Twice the largest tally or measurement.
const SAVED_BYTES: u64 = 4 << 30;

/// What an output holds, which decides who may read it and what a closed pipe means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Report,
    Binary,
    PrivateBinary,
}

/// The files that a command has named, so that no output replaces another of them.
#[derive(Default)]
pub struct Files {
    inputs: RefCell<Vec<PathBuf>>,
    outputs: RefCell<Vec<PathBuf>>,
}

impl Files {
    /// Checks that an input exists. Name every input before the first output.
    pub fn input(&self, path: &Path) -> Result<()> {
        if path != Path::new("-") {
            path.metadata().map_err(Error::from).in_file(path)?;
        }
        let resolved = fs::canonicalize(if path == Path::new("-") { Path::new("/dev/stdin") } else { path });
        self.inputs.borrow_mut().extend(resolved);
        Ok(())
    }

    /// Checks that an output can be written; `-` is standard output. Nothing changes until it is.
    pub fn output(&self, path: &Path, content: Content) -> Result<Output> {
        let unwritable = |error: io::Error| {
            let (cause, fix) = match error.kind() {
                ErrorKind::NotFound => ("its folder does not exist".to_owned(), "make the folder first"),
                ErrorKind::IsADirectory => ("this is a folder".to_owned(), "name a file in it"),
                _ => (format!("it cannot be written: {error}"), "choose another place"),
            };
            wrong(cause, fix).in_file(path)
        };
        let target = if path == Path::new("-") || path == Path::new("/dev/stdout") {
            if content != Content::Report && io::stdout().is_terminal() {
                return Err(wrong("this output is binary, and would go to the terminal", "name a file"));
            }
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

    pub fn optional_output(&self, path: Option<&PathBuf>, content: Content) -> Result<Option<Output>> {
        path.map(|path| self.output(path, content)).transpose()
    }

    fn claim(&self, place: &PathBuf) -> Result<()> {
        if self.inputs.borrow().contains(place) {
            return Err(wrong("this output would overwrite an input", "give it another name"));
        }
        if self.outputs.borrow().contains(place) {
            return Err(wrong("two outputs have this name", "give each its own"));
        }
        self.outputs.borrow_mut().push(place.clone());
        Ok(())
    }
}

/// Whether a file begins as a plan, a tally or a measurement does. A pipe is not looked at, as that would drain it.
pub fn is_saved(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == MAGIC
}

/// The bytes of a plan, a tally or a measurement. Of any other file, only enough to refuse it.
pub fn read_saved(path: &Path) -> Result<Vec<u8>> {
    let read = || -> io::Result<Vec<u8>> {
        let mut file: Box<dyn Read> =
            if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut bytes)?;
        let length = path.metadata().map_or(0, |metadata| metadata.len());
        if bytes.starts_with(MAGIC) && length <= SAVED_BYTES {
            bytes.try_reserve_exact(length as usize)?;
            file.take(SAVED_BYTES).read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    read().map_err(Error::from).in_file(path)
}

/// A device, a pipe, or a descriptor that the shell has opened. Renaming a file over it would destroy it.
pub fn is_stream(path: &Path) -> bool {
    ["/dev/stdin", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|prefix| path.starts_with(prefix))
        || path.metadata().is_ok_and(|metadata| !metadata.is_file())
}

/// The file that a path leads to, through any links, whether or not it exists yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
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
    pub fn stdout() -> Self {
        Self { name: "-".into(), content: Content::Report, target: Target::Stdout }
    }

    pub fn is_stdout(&self) -> bool {
        matches!(self.target, Target::Stdout)
    }

    pub fn write_bytes(self, bytes: &[u8]) -> Result<()> {
        self.write(|out| out.write_all(bytes))
    }

    /// A file takes its name only once all of it is on the disk.
    pub fn write(self, fill: impl FnOnce(&mut BufWriter<&mut dyn Write>) -> io::Result<()>) -> Result<()> {
        let buffered = |sink: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(1 << 16, sink as &mut dyn Write);
            fill(&mut out)?;
            out.flush()
        };
        let name = if self.is_stdout() { Path::new("standard output") } else { &self.name };
        let written = match self.target {
            Target::Stdout => buffered(&mut io::stdout().lock()),
            Target::Stream(mut stream) => buffered(&mut stream),
            Target::File(staged, place) => buffered(&mut staged.file()).and_then(|()| staged.commit(&place)),
        };
        written.map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe if self.content == Content::Report => Stop::ReaderLeft,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                let full = Error::failure("writing failed, as there is no space left on the disk");
                full.with_fix("free some, or write elsewhere").in_file(name).into()
            }
            _ => Error::failure(format!("writing failed: {error}")).in_file(name).into(),
        })
    }
}

/// A new file in its destination's folder.
enum Staged {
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
        let staged = Self::create(folder_of(place), if is_private { 0o600 } else { 0o666 })?;
        if let Some(permissions) = existing.filter(|_| !is_private) {
            // Some file systems have no permissions to set.
            let _ = staged.file().set_permissions(permissions);
        }
        Ok(staged)
    }

    fn create(folder: &Path, mode: u32) -> io::Result<Self> {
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
        builder.permissions(<Permissions as std::os::unix::fs::PermissionsExt>::from_mode(mode));
        builder.tempfile_in(folder).map(Self::Hidden)
    }

    fn file(&self) -> &File {
        match self {
            #[cfg(target_os = "linux")]
            Self::Nameless(file) => file,
            Self::Hidden(file) => file.as_file(),
        }
    }

    fn commit(self, place: &Path) -> io::Result<()> {
        self.file().sync_all()?;
        let named = match self {
            #[cfg(target_os = "linux")]
            Self::Nameless(file) => {
                use rustix::fs::{AtFlags, CWD, linkat};
                let link = |name: &Path| {
                    Ok(linkat(CWD, descriptor_path(&file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
                };
                hidden_names().make_in(folder_of(place), link)?.into_temp_path()
            }
            Self::Hidden(file) => file.into_temp_path(),
        };
        named.persist(place)?;
        // This makes the new name outlast a power cut, on systems that can sync a folder.
        let _ = File::open(folder_of(place)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn hidden_names() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".geodp-");
    builder
}

fn folder_of(place: &Path) -> &Path {
    place.parent().unwrap_or(place)
}

#[cfg(target_os = "linux")]
fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)).into()
}
