//! Whether one frame to all drives may go ahead of their own stops.

use crate::engine::command::Firmness;
use crate::engine::stop::Stop;
use crate::engine::{Plug, Station};
use crate::modbus::Operation;
use crate::profile::Limit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Broadcast {
    /// The drives do not all obey broadcasts, or do not stop alike.
    Impossible,
    Off,
    Ready,
    /// With the next of the stop's writes.
    Sending(usize),
    /// It has gone out for the stops that are now being sent one by one.
    Sent,
}

impl Broadcast {
    pub(super) fn new<P: Plug>(stations: &[Station<P>]) -> Self {
        let is_alike = |station: &Station<P>| {
            let obeys = station.peer.facts.profile.limit(Limit::Broadcast) == 1;
            obeys && station.stop_operations().eq(stations[0].stop_operations())
        };
        if stations.iter().all(is_alike) { Self::Off } else { Self::Impossible }
    }

    pub(super) fn allow(&mut self) {
        if *self == Self::Off {
            *self = Self::Ready;
        }
    }

    /// The write to broadcast now, if any.
    pub(super) fn next<P: Plug>(&mut self, stations: &[Station<P>]) -> Option<Operation> {
        let is_untried = || stations.iter().any(|station| matches!(station.peer.stop(), Stop::Owed(_)));
        let step = match *self {
            Self::Ready if is_untried() && stations.iter().all(agrees) => 0,
            Self::Sending(step) => step,
            Self::Sent if !is_untried() => {
                *self = Self::Ready;
                return None;
            }
            _ => return None,
        };
        let operation = stations.first()?.stop_operations().nth(step);
        *self = if operation.is_some() { Self::Sending(step + 1) } else { Self::Sent };
        operation
    }
}

/// The ordinary stop is what this drive is owed, or the last thing that it was told.
fn agrees<P: Plug>(station: &Station<P>) -> bool {
    let is_same = match station.peer.stop() {
        Stop::AtRest(firmness) => *firmness == Firmness::Ordinary,
        other => other.debt().is_some_and(|debt| debt.command.is_the_stop()),
    };
    is_same && !station.control.is_holding() && !station.peer.is_run()
}
