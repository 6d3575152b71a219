//! What is known of the drive.

use crate::profile::{Flag, Profile, Quantity};

/// The state of the Modbus link to a drive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// The drive answers, or has not yet failed three times.
    #[default]
    Good,
    /// The drive is lost: what comes back is damaged.
    Damaged,
    /// The drive answers, but refuses some process data with this exception code, or leaves it
    /// [`UNANSWERED`](Self::UNANSWERED).
    Exception(u8),
    /// The drive is lost: nothing comes back.
    Silent,
}

impl Link {
    /// The exception code that stands for a request which the drive ignores while it answers
    /// others. It is Modbus's own for a target that fails to respond.
    pub const UNANSWERED: u8 = 0x0B;

    /// Whether the drive is lost.
    pub const fn is_lost(self) -> bool {
        matches!(self, Self::Damaged | Self::Silent)
    }

    /// The status (0 good, 1 damaged, 2 exception, 3 silent) and the exception code, as
    /// diagnoses carry them.
    pub const fn to_bytes(self) -> [u8; 2] {
        match self {
            Self::Good => [0, 0],
            Self::Damaged => [1, 0],
            Self::Exception(code) => [2, code],
            Self::Silent => [3, 0],
        }
    }
}

/// What is known of one polled register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Register {
    /// The address as sent on the wire.
    pub address: u16,
    /// The last value read, which is kept while the drive is lost.
    pub value: Option<u16>,
    /// The exception code, if the last read was refused.
    pub refused: Option<u8>,
}

impl Register {
    /// For hosts and tests: the engine makes its own.
    pub const fn new(address: u16, value: Option<u16>, refused: Option<u8>) -> Self {
        Self { address, value, refused }
    }
}

/// The drive, as of the last poll.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Drive<'a> {
    /// The registers named by [`Plugin::reads`](super::Plugin::reads).
    pub registers: &'a [Register],
    /// The state of the link.
    pub link: Link,
    /// Every write has been answered, and none was refused. With no master, the gateway's stop has.
    pub settled: bool,
    /// Every register has been polled since the last command, and since the link came up, and no run
    /// command waits.
    pub fresh: bool,
    /// A run command is given up: the drive has refused or ignored it or the setpoint before it, or the
    /// master was lost first. Only with [`starts_once`](super::Description::starts_once).
    pub start_failed: bool,
    /// It does not say that it runs, and is not merely passing through 0: that, or a setpoint of 0, has
    /// lasted a second.
    pub standing: bool,
    /// It has not run for a second, though it took a run command and a setpoint of
    /// [`LEAST_FREQUENCY`](Self::LEAST_FREQUENCY) or more over a second ago.
    pub idle: bool,
    /// The drive answers, but for a second has refused or ignored the reads of its frequency, or of
    /// its running or faulted flag.
    pub status_unreadable: bool,
}

impl<'a> Drive<'a> {
    /// The least setpoint, in 0.01 Hz, at which every drive is taken to turn its output on.
    pub const LEAST_FREQUENCY: i32 = 200;

    /// A settled drive with fresh registers. For hosts and tests: the engine makes its own.
    pub const fn new(registers: &'a [Register], link: Link) -> Self {
        Self {
            registers,
            link,
            settled: true,
            fresh: true,
            start_failed: false,
            standing: false,
            idle: false,
            status_unreadable: false,
        }
    }

    fn find(&self, address: u16) -> Option<&Register> {
        self.registers.iter().find(|register| register.address == address)
    }

    /// A register's last value; `None` until it has been read.
    pub fn register(&self, address: u16) -> Option<u16> {
        self.find(address)?.value
    }

    /// Whether the drive refused the last read of a register.
    pub fn refuses(&self, address: u16) -> bool {
        self.find(address).is_some_and(|register| register.refused.is_some())
    }

    /// A flag; `None` if the profile lacks it or one of its registers has not been read.
    pub fn flag(&self, profile: Profile<'_>, flag: Flag) -> Option<bool> {
        let mut set = None;
        for (pattern, sense) in profile.tests(flag) {
            let holds = pattern.matches(self.register(pattern.register)?) == sense;
            set = Some(holds || set == Some(true));
        }
        set
    }

    /// A quantity in its unit; `None` if the profile lacks it or it has not been read.
    ///
    /// The frequency is negative in reverse. The fault code is 0 unless the drive has tripped,
    /// since some drives keep only a history.
    pub fn quantity(&self, profile: Profile<'_>, quantity: Quantity) -> Option<i32> {
        let scaled = profile.reading(quantity)?;
        let value = scaled.decode(self.register(scaled.register)?);
        Some(match quantity {
            Quantity::Frequency if self.flag(profile, Flag::Reverse) == Some(true) => -value.abs(),
            Quantity::Fault if self.flag(profile, Flag::Faulted) == Some(false) => 0,
            _ => value,
        })
    }
}
