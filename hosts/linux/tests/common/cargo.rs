//! Runs Cargo for the tests that build plugins, in a target directory of their own.

use super::succeed;
use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

pub(crate) fn target() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugins")
}

pub(crate) fn cargo(dir: &Path, arguments: &str) {
    let mut command = Command::new(env!("CARGO"));
    succeed(command.current_dir(dir).env("CARGO_TARGET_DIR", target()).args(arguments.split(' ')));
}

/// The source tree of the first release. It needs git, and the repository's history.
pub(crate) fn first_release() -> PathBuf {
    let mut command = Command::new(workspace().join(".ci/first-release"));
    command.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join(".."));
    succeed(&mut command).trim_end().into()
}
