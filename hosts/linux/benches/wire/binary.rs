//! The two gateways that are measured side by side.

use crate::common::cargo::first_release;
use crate::common::succeed;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub(crate) enum Binary {
    Today,
    FirstRelease,
}

impl Binary {
    pub(crate) const BOTH: [Self; 2] = [Self::Today, Self::FirstRelease];

    /// Builds it first, if need be.
    pub(crate) fn path(self) -> PathBuf {
        static FIRST_RELEASE: LazyLock<PathBuf> = LazyLock::new(build_first_release);
        match self {
            Self::Today => env!("CARGO_BIN_EXE_dpgate").into(),
            Self::FirstRelease => FIRST_RELEASE.clone(),
        }
    }
}

/// With the same compiler and profile as today's.
fn build_first_release() -> PathBuf {
    let tree = first_release();
    eprintln!("Building the first release in {}", tree.display());
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(&tree).args(["build", "--locked", "-p", "dpgate", "--target-dir", "target"]);
    if cfg!(debug_assertions) {
        succeed(&mut cargo);
        tree.join("target/debug/dpgate")
    } else {
        succeed(cargo.arg("--release"));
        tree.join("target/release/dpgate")
    }
}
