//! A length of time in half the room of a [`Duration`], for what a station has dozens of.

use crate::time::Duration;

/// In microseconds. It stops growing after 71 minutes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Age(u32);

impl Age {
    pub(super) const NEW: Self = Self(0);

    pub(super) fn grow(&mut self, by: Duration) -> Self {
        self.0 = self.0.saturating_add(u32::try_from(by.as_micros()).unwrap_or(u32::MAX));
        *self
    }

    pub(super) fn duration(self) -> Duration {
        Duration::from_micros(self.0.into())
    }
}
