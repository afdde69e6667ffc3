//! The connection between two processes, as timely sees it: a stream of bytes that never fails.
//!
//! Timely panics when a socket fails, and cannot tell a silent peer from an idle one. So a [`Link`] wraps its bytes in
//! frames, and adds two frames of its own: a heartbeat, and a goodbye. A connection that ends without a goodbye, or
//! carries nothing for [`SILENCE`], is recorded as the failure of the cluster, which makes the workers leave.

use std::io::{self, BufReader, IoSlice, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;
use std::{panic, thread};

use parking_lot::Mutex;
use timely::communication::allocator::zero_copy::stream::Stream;

use crate::runtime::Failure;

/// A peer that sends nothing for this long is lost.
pub const SILENCE: Duration = Duration::from_secs(20);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);

/// A frame starts with the length of its data, or with one of these.
const HEARTBEAT: u32 = 0;
const GOODBYE: u32 = u32::MAX;
const LONGEST_FRAME: usize = 1 << 30;

/// What timely's sending thread, its receiving thread and the heartbeat share.
struct Connection {
    peer: usize,
    /// `None` after the goodbye.
    writer: Mutex<Option<TcpStream>>,
    failure: Failure,
    workers_left: Arc<OnceLock<()>>,
}

impl Connection {
    fn lose(&self, error: &io::Error) {
        let cause = match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => format!("it was silent for {} s", SILENCE.as_secs()),
            io::ErrorKind::UnexpectedEof => "it closed the connection".to_owned(),
            _ => error.to_string(),
        };
        self.failure.get_or_init(|| format!("lost process {} of the cluster: {cause}", self.peer));
    }

    /// Sends one frame. After a failure it sends nothing, not even the goodbye, so that the peer fails too.
    fn send(&self, header: u32, data: &[u8]) {
        let mut writer = self.writer.lock();
        let Some(socket) = writer.as_mut().filter(|_| self.failure.get().is_none()) else { return };
        let length = header.to_le_bytes();
        let mut parts = &mut [IoSlice::new(&length), IoSlice::new(data)][..];
        while !parts.is_empty() {
            match socket.write_vectored(parts) {
                Ok(written) => IoSlice::advance_slices(&mut parts, written),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // A peer that has said goodbye may be gone. If it has not, the reader finds that out.
                Err(_) if header == HEARTBEAT => return,
                Err(error) => return self.lose(&error),
            }
        }
        if header == GOODBYE {
            *writer = None;
        }
    }
}

pub struct Link {
    connection: Arc<Connection>,
    reader: BufReader<TcpStream>,
    /// The bytes that are left of the frame being read, or [`GOODBYE`].
    unread: u32,
}

impl Link {
    /// Starts the heartbeat. `workers_left` must be set once the workers of this process have ended.
    pub fn new(socket: TcpStream, peer: usize, failure: Failure, workers_left: Arc<OnceLock<()>>) -> io::Result<Link> {
        socket.set_read_timeout(Some(SILENCE))?;
        let connection = Arc::new(Connection { peer, writer: Some(socket.try_clone()?).into(), failure, workers_left });
        let weak = Arc::downgrade(&connection);
        thread::Builder::new().spawn(move || beat(&weak))?;
        Ok(Link { connection, reader: BufReader::new(socket), unread: 0 })
    }

    fn read_data(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread == HEARTBEAT {
            let mut header = [0; 4];
            self.reader.read_exact(&mut header)?;
            self.unread = u32::from_le_bytes(header);
        }
        if self.unread == GOODBYE {
            return Ok(0);
        }
        match (&mut self.reader).take(self.unread.into()).read(buffer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            read => {
                self.unread -= read as u32;
                Ok(read)
            }
        }
    }
}

fn beat(connection: &Weak<Connection>) {
    while connection.upgrade().map(|connection| connection.send(HEARTBEAT, &[])).is_some() {
        thread::sleep(HEARTBEAT_EVERY);
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.read_data(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    // Only unwinding ends timely's thread in mid-stream. That would make the workers panic too, so it
                    // waits until they have left.
                    self.connection.lose(&error);
                    self.connection.workers_left.wait();
                    panic::resume_unwind(Box::new(error));
                }
                read => return read,
            }
        }
    }
}

impl Write for Link {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        data.chunks(LONGEST_FRAME).for_each(|frame| self.connection.send(frame.len() as u32, frame));
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    /// Timely reads from just one of the clones.
    fn try_clone(&self) -> io::Result<Link> {
        let reader = BufReader::new(self.reader.get_ref().try_clone()?);
        Ok(Link { connection: self.connection.clone(), reader, unread: 0 })
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.reader.get_ref().set_nonblocking(nonblocking)
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        self.connection.send(GOODBYE, &[]);
        Ok(())
    }
}
