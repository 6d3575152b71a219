//! A thread's right to its line, which can be taken away while that thread is stuck.
#![allow(unsafe_code)]

use super::shared::lock;
use nix::errno::Errno;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub(crate) struct Lease {
    revoked: AtomicBool,
    /// The line's port or connection, while it is open.
    descriptor: Mutex<Option<RawFd>>,
}

/// A port or connection that is closed when its [`Lease`] is revoked.
pub(super) struct Leased<T> {
    pub(super) link: T,
    lease: Arc<Lease>,
}

impl Lease {
    /// Puts `link` under the lease. It must own `descriptor`, and keep it until it is dropped.
    pub(super) fn cover<T>(self: &Arc<Self>, descriptor: RawFd, link: T) -> io::Result<Leased<T>> {
        let mut covered = lock(&self.descriptor);
        if self.is_revoked() {
            return Err(io::Error::other("another thread has taken the line over"));
        }
        *covered = Some(descriptor);
        Ok(Leased { link, lease: self.clone() })
    }

    pub(super) fn is_revoked(&self) -> bool {
        self.revoked.load(SeqCst)
    }

    /// Closes the link under its holder, so that it can be opened anew.
    ///
    /// The descriptor stays valid and leads nowhere, so the holder can send nothing more wherever
    /// it is now.
    pub(super) fn revoke(&self) -> io::Result<()> {
        let mut covered = lock(&self.descriptor);
        self.revoked.store(true, SeqCst);
        let Some(descriptor) = covered.take() else { return Ok(()) };
        let nowhere = File::options().read(true).write(true).open("/dev/null")?;
        // SAFETY: the descriptor is open, since a `Leased` takes this lock before it closes it. The
        // request has no argument, and a socket refuses it. A terminal would stay exclusive.
        unsafe { libc::ioctl(descriptor, libc::TIOCNXCL) };
        // SAFETY: both are open, and each is still closed once by its owner.
        Errno::result(unsafe { libc::dup2(nowhere.as_raw_fd(), descriptor) })?;
        Ok(())
    }
}

impl<T> Drop for Leased<T> {
    fn drop(&mut self) {
        *lock(&self.lease.descriptor) = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::{Read, Write};

    #[test]
    fn a_revoked_lease_closes_its_link_and_covers_no_other() {
        let (mut far, near) = io::pipe().unwrap();
        let lease = Arc::<Lease>::default();
        let mut leased = lease.cover(near.as_raw_fd(), near).unwrap();
        leased.link.write_all(b"in time").unwrap();
        lease.revoke().unwrap();
        leased.link.write_all(b", too late").unwrap();

        let mut arrived = String::new();
        far.read_to_string(&mut arrived).unwrap();
        assert_eq!(arrived, "in time");
        assert!(lease.cover(far.as_raw_fd(), far).is_err());
    }
}
