//! Everything that can befall a plant. Stations are named by their addresses.

use super::Time;
use super::plc::{Aside, Halt};
use dpgate_sim::drive::{Drive, Quirk, Request};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Mishap {
    Drive(u8, Upset),
    /// One Modbus request in this many is sabotaged; 0 for none.
    LineOdds(u64),
    /// Likewise for DP requests.
    BusOdds(u64),
    LineNoise(Vec<u8>),
    /// Another Modbus master reads so many registers of a drive, from this one on.
    SecondModbusMaster(u8, u16, u8),
    /// The line's adapter is pulled, and the one that replaces it does or does not echo.
    AdapterOut {
        next_echoes: bool,
    },
    AdapterIn,
    DpPortOut,
    DpPortIn,
    /// The master does not call a station for so long.
    MasterAway(u8, Time),
    /// It begins a new start-up, with this frame count bit left over.
    MasterStartsOver(u8, Option<bool>),
    MasterAside(u8, Aside),
    /// Another DP master sends a station one request.
    SecondDpMaster(u8, Intrusion),
    PlcStop(Halt),
    PlcRun,
    /// The PLC is restarted into RUN, and so sends no Global_Control to end its Clear_Data.
    PlcRestart,
    /// Sync, Unsync, Freeze or Unfreeze.
    GlobalControl(u8),
    PluginFails(u8),
    /// The gateway's drive side stands still for so long.
    Stall(Time),
    Exit,
    /// A new gateway takes over, whether or not the last one has been told to exit.
    Restart,
}

pub(super) const CLEAR_DATA: u8 = 0x02;
pub(super) const UNFREEZE: u8 = 0x04;
pub(super) const FREEZE: u8 = 0x08;
pub(super) const UNSYNC: u8 = 0x10;
pub(super) const SYNC: u8 = 0x20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Intrusion {
    Diagnosis,
    Claim,
    Release,
    Outputs,
    ClearData,
}

/// What befalls one drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Upset {
    CableOut,
    CableIn,
    /// It answers everything with this exception, or ends that.
    RefusesAll(Option<u8>),
    /// It does this with the next so many of some requests.
    Quirk(Quirk, Requests, u32),
    NoQuirk,
    Reboot {
        time: Time,
        stored_setpoint: u16,
    },
    Trip,
    StopKey,
    Local(bool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Requests {
    Reads,
    Writes,
    /// The reads and writes of two registers.
    Registers([u16; 2]),
    WritesTo(u16),
    /// The writes of values from the second to the third, to the first.
    Values(u16, u16, u16),
}

impl Requests {
    fn include(self, request: &Request) -> bool {
        match (self, request.values.first()) {
            (Self::Reads, value) => value.is_none(),
            (Self::Registers(registers), _) => registers.contains(&request.register),
            (_, None) => false,
            (Self::Writes, _) => true,
            (Self::WritesTo(register), _) => request.register == register,
            (Self::Values(register, low, high), Some(value)) => {
                request.register == register && (low..=high).contains(value)
            }
        }
    }
}

impl Upset {
    pub(super) fn befall(self, drive: &mut Drive, now: Time) {
        let time = std::time::Duration::from_micros;
        match self {
            Self::CableOut => drive.set_connected(false),
            Self::CableIn => drive.set_connected(true),
            Self::RefusesAll(code) => drive.refuse_everything(code),
            Self::Quirk(quirk, requests, mut left) => drive.misbehave(move |request| {
                let applies = left > 0 && requests.include(request);
                left -= u32::from(applies);
                applies.then_some(quirk)
            }),
            Self::NoQuirk => drive.misbehave(|_| None),
            Self::Reboot { time: boot, stored_setpoint } => {
                drive.reboot(time(boot), stored_setpoint, time(now))
            }
            Self::Trip => drive.trip(4, time(now)),
            Self::StopKey => drive.press_stop(time(now)),
            Self::Local(local) => drive.set_local(local, time(now)),
        }
    }
}
