//! Status reads in a second, beside a loop that does nothing else.

use crate::bench::{Bench, GAP, serve, side_by_side};
use crate::binary::Binary;
use dpgate_sim::Pty;
use dpgate_sim::drive::Request;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use tokio_modbus::prelude::{Reader, Slave, SlaveContext, Writer, rtu};
use tokio_serial::SerialStream;

const LENGTH: Duration = Duration::from_secs(20);
/// Drives on the line, and its rate.
const CASES: [(u8, u32); 3] = [(1, 9600), (1, 38_400), (12, 9600)];

pub(crate) fn measure(divisor: u32) {
    let length = LENGTH / divisor;
    println!(
        "Status reads in a second over {} s, and a tokio-modbus loop that makes today's requests",
        length.as_secs()
    );
    println!("  drives  bit/s  today  first release  today/first   loop  today/loop");
    let results = side_by_side(CASES, |(drives, baud)| {
        let [today, first] = side_by_side(Binary::BOTH, |binary| record(binary, drives, baud, length));
        [rate(&today), rate(&first), rate(&replay(&today, drives, baud))]
    });
    for ((drives, baud), [today, first, bare]) in CASES.into_iter().zip(results) {
        println!(
            "  {drives:6}  {baud:5}  {today:5.2}  {first:13.2}  {:11.3}  {bare:5.2}  {:10.3}",
            today / first,
            today / bare
        );
    }
}

fn record(binary: Binary, drives: u8, baud: u32, length: Duration) -> Vec<(Request, Instant)> {
    let bench = Bench::start(binary, drives, baud, "", |_| {});
    let from = Instant::now() + Duration::from_secs(1);
    bench.arrivals.iter().skip_while(|(_, at)| *at < from).take_while(|(_, at)| *at < from + length).collect()
}

fn rate(requests: &[(Request, Instant)]) -> f64 {
    let reads = requests[1..].iter().filter(|(request, _)| request.function == 3).count();
    reads as f64 / (requests[requests.len() - 1].1 - requests[0].1).as_secs_f64()
}

fn replay(requests: &[(Request, Instant)], drives: u8, baud: u32) -> Vec<(Request, Instant)> {
    let line = Pty::open().unwrap();
    let (sender, arrivals) = mpsc::channel();
    let _server = serve(&line, &Vec::from_iter(1..=drives), baud, sender);
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let port = SerialStream::open(&tokio_serial::new(line.path().to_string_lossy(), baud)).unwrap();
        let mut client = rtu::attach_slave(port, Slave(1));
        for (request, _) in requests {
            client.set_slave(Slave(request.unit));
            match request.values[..] {
                [value] => client.write_single_register(request.register, value).await.unwrap().unwrap(),
                _ => drop(
                    client.read_holding_registers(request.register, request.count).await.unwrap().unwrap(),
                ),
            }
            // Not tokio's sleep, which would add a millisecond and flatter the gateway.
            std::thread::sleep(GAP);
        }
    });
    arrivals.try_iter().collect()
}
