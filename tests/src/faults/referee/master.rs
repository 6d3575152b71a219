//! Which outputs are in force at a station, from the DP telegrams alone.

use crate::faults::manual::{Words, profidrive};
use crate::faults::mishap::{CLEAR_DATA, FREEZE, SYNC, UNFREEZE, UNSYNC};
use crate::faults::plant::{Card, Plant, Station};
use crate::faults::plc::Call;
use crate::faults::{MS, Time};
use dpgate_core::dp::sap;

/// A master that sends no outputs for this long is lost.
const SILENCE: Time = 3000 * MS;
/// No master is set to retry more often.
const MOST_RETRIES: u8 = 7;
/// What PROFIdrive mode stands at before its first valid STW1: in S1, with no edge to come.
const NO_CONTROL_WORD: u16 = 0x04FA;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Control {
    /// No outputs have come since the start. The stop is owed at this time.
    Unclaimed(Time),
    Outputs(Words),
    Cleared,
    Lost,
    /// The plugin has failed, or the gateway exits.
    Ended,
}

/// What a telegram, or the lack of one, means for the station.
pub(super) enum News {
    Nothing,
    StartUp,
    Outputs { words: Words, before: Option<Words> },
    Loss { owes_stop: bool, is_clear: bool },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Clear {
    Off,
    On,
    /// The master has started over, and its first outputs other than zeros end it.
    Ending,
}

/// What lasts as long as the data exchange.
struct Exchange {
    clear: Clear,
    is_synced: bool,
    is_frozen: bool,
    /// Outputs that wait for Sync.
    held: Option<Words>,
    /// The last that were applied. A telegram that confirms them needs no Sync.
    applied: Option<Words>,
    silent_at: Option<Time>,
}

/// The diagnosis as the PLC last read it.
#[derive(Clone, Copy, Default)]
pub(super) struct Diagnosis {
    pub(super) ext_diag: bool,
    pub(super) stat_diag: bool,
    /// The link status says that the drive is lost.
    pub(super) drive_lost: bool,
    /// It says "busy", which is also how the gateway reports a line that has too much to carry.
    pub(super) is_busy: bool,
    /// A Delta card then holds its master back, as that has asked.
    pub(super) halts: bool,
}

pub(super) struct Master {
    pub(super) control: Control,
    pub(super) diagnosis: Diagnosis,
    /// Until when a gateway that has had no outputs has no reason to give up on them.
    pub(super) expected_until: Time,
    /// The plugin is about to fail.
    pub(super) is_doomed: bool,
    watchdog: Option<Time>,
    /// Whether the station holds, as far as that is certain.
    may_hold: bool,
    pub(super) surely_holds: bool,
    /// The last process data, unless the gateway has had to stop the drive since.
    standing: Option<[u16; 4]>,
    /// When the owner last called.
    owner: Option<Time>,
    exchange: Option<Exchange>,
    last_call: Option<(u8, Option<u8>)>,
    retries: u8,
}

impl Master {
    pub(super) fn new(plant: &Plant, station: &Station, now: Time) -> Self {
        Self {
            control: Control::Unclaimed(now + SILENCE),
            diagnosis: Diagnosis::default(),
            expected_until: now + SILENCE,
            is_doomed: false,
            watchdog: plant.watchdog.map(|millis| millis * MS),
            may_hold: station.config_holds || station.session_holds,
            surely_holds: station.config_holds && station.session_holds,
            standing: None,
            owner: None,
            exchange: None,
            last_call: None,
            retries: 0,
        }
    }

    pub(super) fn outputs(&self) -> Option<&Words> {
        if let Control::Outputs(words) = &self.control { Some(words) } else { None }
    }

    /// The outputs in force, unless the PLC sends others that wait for Sync.
    pub(super) fn wanted(&self) -> Option<&Words> {
        let held = self.exchange.as_ref().and_then(|exchange| exchange.held.as_ref());
        self.outputs().filter(|&words| held.is_none_or(|held| held == words))
    }

    pub(super) fn is_frozen(&self) -> bool {
        self.exchange.as_ref().is_some_and(|exchange| exchange.is_frozen)
    }

    pub(super) fn is_in_use(&self, now: Time) -> bool {
        self.outputs().is_some() && self.owner.is_some_and(|heard| now < heard + 200 * MS)
    }

    fn patience(&self) -> Time {
        self.watchdog.map_or(SILENCE, |time| time.max(SILENCE))
    }

    /// When the next timer runs out.
    pub(super) fn due_at(&self) -> Time {
        let watchdog = self.owner.zip(self.watchdog).map(|(heard, time)| heard + time);
        let silence = self.exchange.as_ref().and_then(|exchange| exchange.silent_at);
        let unclaimed = if let Control::Unclaimed(at) = self.control { Some(at) } else { None };
        [watchdog, silence, unclaimed].into_iter().flatten().min().unwrap_or(Time::MAX)
    }

    /// Runs one timer that is [due](Self::due_at).
    pub(super) fn expire(&mut self, now: Time) -> News {
        if matches!(self.control, Control::Unclaimed(at) if at <= now) {
            self.control = Control::Lost;
            return News::Loss { owes_stop: !self.may_hold, is_clear: false };
        }
        if self.owner.zip(self.watchdog).is_some_and(|(heard, time)| heard + time <= now) {
            return self.disconnect();
        }
        if let Some(exchange) = &mut self.exchange {
            exchange.silent_at = None;
            exchange.applied = None;
            exchange.held = None;
        }
        self.last_call = None;
        self.lose()
    }

    /// The time for a first master to come is the drive side's, and stands still with it.
    pub(super) fn stall(&mut self, time: Time) {
        if let Control::Unclaimed(at) = &mut self.control {
            *at += time;
        }
    }

    pub(super) fn disconnect(&mut self) -> News {
        self.last_call = None;
        self.leave()
    }

    pub(super) fn end(&mut self, may_hold: bool) -> News {
        let owes_stop = !(may_hold && self.may_hold) && self.control != Control::Ended;
        self.surely_holds &= may_hold;
        self.control = Control::Ended;
        News::Loss { owes_stop, is_clear: false }
    }

    fn leave(&mut self) -> News {
        self.exchange = None;
        if self.owner.take().is_some() { self.lose() } else { News::Nothing }
    }

    fn lose(&mut self) -> News {
        self.expected_until = 0;
        if !matches!(self.control, Control::Outputs(_) | Control::Cleared) {
            return News::Nothing;
        }
        self.control = Control::Lost;
        self.standing.take_if(|_| !self.may_hold);
        News::Loss { owes_stop: !self.may_hold, is_clear: false }
    }

    fn clear(&mut self) -> News {
        if let Some(exchange) = &mut self.exchange {
            exchange.held = None;
            exchange.applied = None;
        }
        if matches!(self.control, Control::Cleared | Control::Ended) {
            return News::Nothing;
        }
        self.control = Control::Cleared;
        self.standing = None;
        News::Loss { owes_stop: true, is_clear: true }
    }

    fn apply(&mut self, station: &Station, words: Words) -> News {
        if self.control == Control::Ended {
            return News::Nothing;
        }
        let before = self.outputs().copied();
        self.control = Control::Outputs(words);
        self.standing = Some(words.pzd);
        if let Some(exchange) = &mut self.exchange {
            exchange.applied = Some(words);
        }
        self.may_hold = station.session_holds;
        self.surely_holds = station.session_holds;
        News::Outputs { words, before }
    }

    pub(super) fn global_control(&mut self, station: &Station, command: u8) -> News {
        let Some(exchange) = &mut self.exchange else { return News::Nothing };
        exchange.clear = if command & CLEAR_DATA != 0 { Clear::On } else { Clear::Off };
        if command & (FREEZE | UNFREEZE) != 0 {
            exchange.is_frozen = command & UNFREEZE == 0;
        }
        let mut released = None;
        if command & (SYNC | UNSYNC) != 0 {
            exchange.is_synced = command & UNSYNC == 0;
            released = exchange.held.take();
        }
        match released {
            _ if exchange.clear == Clear::On => self.clear(),
            Some(words) => self.apply(station, words),
            None => News::Nothing,
        }
    }

    /// FDL takes a request with the last one's count bit and service for a retry, and no new telegram.
    pub(super) fn is_retry(&mut self, call: &Call, now: Time) -> bool {
        self.owner = self.owner.map(|_| now);
        let key = (call.function & 0x20, call.sap);
        let Some(last) = self.last_call.replace(key).filter(|_| call.function & 0x10 != 0) else {
            return false;
        };
        self.retries = if last.0 == key.0 { self.retries.saturating_add((last == key).into()) } else { 0 };
        last == key && self.retries <= MOST_RETRIES
    }

    pub(super) fn take(&mut self, station: &Station, call: &Call, reply: &[u8], now: Time) -> News {
        match (call.sap, &call.data[..]) {
            (Some(sap::SLAVE_DIAG), _) => self.take_diagnosis(station, reply, now),
            (Some(sap::SET_PRM), &[status, _, _, _, high, low, ..]) => {
                if status & 0x40 != 0 || u16::from_be_bytes([high, low]) != station.description().ident {
                    return self.leave();
                }
                self.owner = Some(now);
                News::Nothing
            }
            (Some(sap::CHK_CFG), identifiers)
                if self.owner.is_some() && identifiers == station.identifiers =>
            {
                let last = self.exchange.take();
                let was_cleared = last.as_ref().is_some_and(|last| last.clear != Clear::Off);
                self.exchange = Some(Exchange {
                    clear: if was_cleared { Clear::Ending } else { Clear::Off },
                    is_synced: false,
                    is_frozen: false,
                    held: None,
                    applied: last.as_ref().and_then(|last| last.applied),
                    silent_at: last.map_or(Some(now + self.patience()), |last| last.silent_at),
                });
                News::StartUp
            }
            (Some(sap::CHK_CFG), _) => self.leave(),
            (None, data) => self.take_outputs(station, data, now),
            _ => News::Nothing,
        }
    }

    fn take_diagnosis(&mut self, station: &Station, reply: &[u8], now: Time) -> News {
        let stat_diag = reply[1] & 0x02 != 0;
        let drive_lost = matches!(reply.get(7), Some(1 | 3));
        let is_busy = reply.get(7..9) == Some(&[2, 6]);
        let halts = stat_diag && drive_lost && station.card == Card::Delta;
        self.diagnosis = Diagnosis { ext_diag: reply[0] & 0x08 != 0, stat_diag, drive_lost, is_busy, halts };
        if !stat_diag {
            return News::Nothing;
        }
        if halts {
            // The master holds its outputs back for a lost drive, and so counts as lost.
            return self.lose();
        }
        // One that waits for the inputs to be read does not.
        let until = now + self.patience();
        if let Some(exchange) = &mut self.exchange {
            exchange.silent_at = exchange.silent_at.map(|_| until);
        }
        if let Control::Unclaimed(at) = &mut self.control {
            *at = until.max(*at);
        }
        if now < self.expected_until {
            self.expected_until = self.expected_until.max(now + 200 * MS);
        }
        News::Nothing
    }

    fn take_outputs(&mut self, station: &Station, data: &[u8], now: Time) -> News {
        let silent_at = Some(now + self.patience());
        let Some(exchange) = &mut self.exchange else { return News::Nothing };
        exchange.silent_at = silent_at;
        if data.is_empty() {
            return self.clear();
        }
        if data.len() != 8 + 2 * station.pzd_words {
            return self.leave();
        }
        let mut words = Words::from_bytes(data);
        if exchange.clear == Clear::Ending && words != Words::default() {
            exchange.clear = Clear::Off;
        }
        if exchange.clear != Clear::Off {
            return self.clear();
        }
        if station.card == Card::Profidrive && !profidrive::is_valid(words.pzd[0]) {
            words.pzd = self.standing.unwrap_or([NO_CONTROL_WORD, 0, 0, 0]);
        }
        if exchange.is_synced {
            exchange.held = Some(words);
            match exchange.applied {
                Some(applied) if applied.pzd == words.pzd => words = applied,
                _ => return News::Nothing,
            }
        }
        self.apply(station, words)
    }
}
