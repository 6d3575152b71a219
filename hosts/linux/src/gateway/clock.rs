//! The monotonic clock, and a timer fine enough for a Modbus gap.

use dpgate_core::time::Instant;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{Interest, unix::AsyncFd};

static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);

/// The time for the core. Setting the wall clock does not move it.
pub(crate) fn now() -> Instant {
    Instant::from_micros(START.elapsed().as_micros() as u64)
}

/// Counts a thread's signs of life. Each gives one at least every 250 ms.
#[derive(Debug, Default)]
pub(super) struct Heartbeat(AtomicU64);

impl Heartbeat {
    pub(super) fn beat(&self) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// Follows a [`Heartbeat`] from another thread.
#[derive(Default)]
pub(super) struct Pulse {
    beats: u64,
    looks_without_a_beat: u32,
}

impl Pulse {
    /// About a second. It is counted in looks and not in time, since a paused process is no hang.
    const MOST_LOOKS: u32 = 4;

    /// Call every [`LOOK_EVERY`](super::LOOK_EVERY).
    pub(super) fn has_stopped(&mut self, heartbeat: &Heartbeat) -> bool {
        let beats = heartbeat.0.load(Relaxed);
        if beats == self.beats {
            self.looks_without_a_beat = self.looks_without_a_beat.saturating_add(1);
        } else {
            self.beats = beats;
            self.looks_without_a_beat = 0;
        }
        self.looks_without_a_beat >= Self::MOST_LOOKS
    }
}

struct Descriptor(TimerFd);

impl AsRawFd for Descriptor {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

/// tokio's own timer rounds up to the next millisecond and more: a tenth of a drive's gap.
pub(crate) struct Timer(AsyncFd<Descriptor>);

impl Timer {
    pub(crate) fn new() -> io::Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        // SAFETY: `Descriptor` owns the timer, and closes it only when it is dropped.
        #[allow(unsafe_code)]
        let timer = unsafe { AsyncFd::register_with_interest(Descriptor(timer), Interest::READABLE) };
        Ok(Self(timer?))
    }

    /// Never returns early.
    pub(crate) async fn sleep_until(&mut self, deadline: Instant) {
        loop {
            let left = Duration::from(deadline - now()).min(Duration::from_secs(3600));
            if left.is_zero() {
                return;
            }
            // Setting the timer forgets its last expiry, so it never has to be read.
            let armed =
                self.0.get_ref().0.set(Expiration::OneShot(TimeSpec::from(left)), TimerSetTimeFlags::empty());
            if armed.is_err() || self.0.readable().await.map(|mut ready| ready.clear_ready()).is_err() {
                tokio::time::sleep(left).await;
            }
        }
    }
}
