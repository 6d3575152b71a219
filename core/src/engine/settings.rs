//! What the config says of a station's drive side.

use crate::plugin::MasterLoss;
use crate::profile::Profile;
use crate::time::Duration;

/// What the config says of one station's drive side.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StationSettings {
    /// The drive.
    pub profile: Profile<'static>,
    /// Its Modbus address.
    pub unit: u8,
    /// Applies unless the master's parameters say otherwise.
    pub on_master_loss: MasterLoss,
    /// Whether PKW may write.
    pub parameter_writes: bool,
    /// Overrides the profile's time-out.
    pub timeout: Option<Duration>,
    /// Also polls, slowly, every reading of the profile that the plugin does not ask for.
    pub monitor: bool,
}

impl StationSettings {
    /// The defaults: stop on master loss, PKW may write, no monitoring.
    pub const fn new(profile: Profile<'static>, unit: u8) -> Self {
        Self {
            profile,
            unit,
            on_master_loss: MasterLoss::Stop,
            parameter_writes: true,
            timeout: None,
            monitor: false,
        }
    }
}
