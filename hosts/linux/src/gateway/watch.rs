//! Looks at the gateway from outside its threads: is each alive, and what do the counters say?

use super::Gateway;
use super::clock::Pulse;
use super::line_thread::Found;
use super::shared::lock;
use crate::config::Config;
use dpgate_core::event::Cause;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const NOISE_REPORT_EVERY: Duration = Duration::from_secs(60);
/// Adapters that are meant to echo may garble one now and then.
const MISSING_ECHOES_TO_TELL: u32 = 3;

#[derive(Default)]
pub(crate) struct Watch {
    dp_stalled: bool,
    dp_pulse: Pulse,
    /// Hints that have been given, each only once.
    told: BTreeSet<String>,
    /// The noise counts last reported: the DP port's, then each line's.
    noise: Vec<u32>,
    noise_told_at: Option<Instant>,
}

/// How the gateway's threads are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Good,
    Stalled,
    /// One has ended or is stuck, and only a restart mends that.
    Dead,
}

impl Watch {
    /// Call every [`LOOK_EVERY`](super::LOOK_EVERY).
    pub(crate) fn look(&mut self, gateway: &mut Gateway, config: &Config) -> Health {
        let dp = self.look_at_dp(gateway, config);
        let mut over = 0;
        for line in &mut gateway.lines {
            if line.look(config, &gateway.shared) == Found::Over {
                over += 1;
            }
        }
        self.give_hints(gateway, config);
        if self.noise_told_at.is_none_or(|at| at.elapsed() >= NOISE_REPORT_EVERY) {
            self.report_noise(gateway, config);
        }
        // The exit waits until every stand-in has done what it can.
        match gateway.lines.iter().filter(|line| line.is_stand_in()).count() {
            0 => dp,
            stand_ins if over < stand_ins => Health::Good,
            _ => Health::Dead,
        }
    }

    fn look_at_dp(&mut self, gateway: &mut Gateway, config: &Config) -> Health {
        let health = if gateway.dp_thread.is_finished() {
            Health::Dead
        } else if self.dp_pulse.has_stopped(&gateway.shared.dp_heartbeat) {
            Health::Stalled
        } else {
            Health::Good
        };
        if health != Health::Good && !self.dp_stalled {
            tracing::error!(
                "the DP thread has {}, so every station has lost its master",
                if health == Health::Dead { "died" } else { "stalled" }
            );
            fail_hung_checker(gateway, config);
            gateway.shared.disconnect(Cause::Stalled);
        }
        self.dp_stalled = health != Health::Good;
        health
    }

    fn give_hints(&mut self, gateway: &Gateway, config: &Config) {
        let mut hint = |topic: &str, name: &str, text: std::fmt::Arguments<'_>| {
            if !self.told.iter().any(|told| told.strip_prefix(topic) == Some(name)) {
                self.told.insert(format!("{topic}{name}"));
                tracing::warn!("{text}");
            }
        };
        let dp = gateway.observer().dp().counters;
        if dp.echoes > 0 && !config.dp.echo {
            hint(
                "dp echo",
                "",
                format_args!("the DP adapter seems to echo what it sends; set echo = true under [dp]"),
            );
        }
        if dp.impostors > 0 {
            hint(
                "impostor",
                "",
                format_args!(
                    "another DP slave answers at an address of this gateway; remove the old card, or change an address"
                ),
            );
        }
        for (line, shared) in config.lines.iter().zip(&gateway.shared.lines) {
            let (name, counters) = (&line.name, lock(&shared.status).counters);
            if counters.unexpected_echoes > 0 {
                hint(
                    "echo of ",
                    name,
                    format_args!(
                        "line {name}: the adapter seems to echo what it sends; set echo = true under [lines.{name}]"
                    ),
                );
            }
            if counters.foreign_requests > 0 {
                hint(
                    "second master on ",
                    name,
                    format_args!(
                        "line {name}: a second Modbus master sends requests on it, which collide with the gateway's; disconnect that HMI, PC or gateway, or give it a port of its own on the drive"
                    ),
                );
            }
            if counters.missing_echoes >= MISSING_ECHOES_TO_TELL {
                hint(
                    "no echo of ",
                    name,
                    format_args!(
                        "line {name}: the adapter does not echo, so no write is seen to be acknowledged; remove echo = true"
                    ),
                );
            }
        }
    }

    /// Tells of the noise since the last report, if there was any.
    pub(crate) fn report_noise(&mut self, gateway: &Gateway, config: &Config) {
        let lines = gateway.shared.lines.iter().map(|line| lock(&line.status).counters.noise);
        self.noise.resize(1 + config.lines.len(), 0);
        for (index, count) in [gateway.observer().dp().counters.noise].into_iter().chain(lines).enumerate() {
            let new = count.wrapping_sub(std::mem::replace(&mut self.noise[index], count));
            if new > 0 {
                let wire = index
                    .checked_sub(1)
                    .map_or("the DP port".into(), |line| format!("line {}", config.lines[line].name));
                tracing::warn!(
                    "{wire}: noise was skipped {new} times; if it goes on, check the rate, the termination and the shield"
                );
                self.noise_told_at = Some(Instant::now());
            }
        }
    }
}

/// If the DP thread hangs in a plugin, every line with a station of that plugin is given up.
fn fail_hung_checker(gateway: &mut Gateway, config: &Config) {
    let posts = &gateway.shared.posts;
    let Some(hung) = posts.iter().find(|post| post.checking.load(Relaxed)) else { return };
    let description = hung.plugin.description();
    let why = format!("the plugin {:?} is stuck checking parameters", description.name);
    for post in posts.iter().filter(|post| std::ptr::eq(post.plugin.description(), description)) {
        gateway.lines[post.line].replace(&why, config, &gateway.shared);
    }
}
