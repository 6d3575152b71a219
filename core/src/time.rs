//! Time as the host hands it in: microseconds on a clock that never jumps or wraps.

use core::ops::{Add, AddAssign, Mul, Sub};

/// A point in time, counted from whenever the host likes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(u64);

/// A length of time. All arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration(u64);

impl Instant {
    /// The start of the host's clock.
    pub const ZERO: Self = Self(0);
    /// A deadline that never comes.
    pub const NEVER: Self = Self(u64::MAX);

    /// The instant this many microseconds after [`Instant::ZERO`].
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since [`Instant::ZERO`].
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The present time, given the reading of a wrapping 32-bit microsecond counter.
    ///
    /// `self` is an earlier result, less than one wrap (71 minutes) old.
    pub const fn advanced_to(self, counter: u32) -> Self {
        Self(self.0.saturating_add(counter.wrapping_sub(self.0 as u32) as u64))
    }
}

impl Duration {
    /// No time.
    pub const ZERO: Self = Self(0);

    /// This many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// This many milliseconds.
    pub const fn from_millis(millis: u32) -> Self {
        Self(millis as u64 * 1000)
    }

    /// The time that `bits` take on a wire at `baud` bit/s, rounded up.
    pub const fn from_bits(bits: u32, baud: u32) -> Self {
        let baud = if baud == 0 { 1 } else { baud };
        Self((bits as u64 * 1_000_000).div_ceil(baud as u64))
    }

    /// What is left after another.
    pub(crate) const fn less(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// One part in so many.
    pub(crate) const fn part(self, parts: u64) -> Self {
        Self(self.0 / parts)
    }

    /// The length in microseconds.
    pub const fn as_micros(self) -> u64 {
        self.0
    }
}

impl From<Duration> for core::time::Duration {
    fn from(duration: Duration) -> Self {
        Self::from_micros(duration.0)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.0))
    }
}

impl Sub for Instant {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }
}

impl Add for Duration {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Duration {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul<u32> for Duration {
    type Output = Self;
    fn mul(self, factor: u32) -> Self {
        Self(self.0.saturating_mul(factor.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrapping_counter_keeps_time_moving_forward() {
        let before = Instant::ZERO.advanced_to(u32::MAX - 9);
        let after = before.advanced_to(10);
        assert_eq!(after - before, Duration::from_micros(20));
        assert_eq!(after.as_micros(), (1 << 32) + 10);
    }

    #[test]
    fn bit_times_round_up() {
        assert_eq!(Duration::from_bits(60, 19_200).as_micros(), 3125);
        assert_eq!(Duration::from_bits(11, 1_500_000).as_micros(), 8);
    }
}
