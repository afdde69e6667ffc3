//! One dictionary for all processes.
//!
//! Process 0 alone gives out words. Each other process asks it over a connection of its own, which a thread of its own
//! answers, so a worker that waits there waits for no other worker.

use std::io::{self, BufReader};
use std::net::TcpStream;
use std::panic;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::link::SILENCE;
use super::{read, write};
use crate::values::{Authority, Dictionary, Entry, Fault, Word};

#[derive(Serialize, Deserialize)]
enum Question {
    WordOf(Entry),
    EntryAt(usize),
    OrdOf(Word),
}

/// Another process's end of the connection.
pub struct Remote(Mutex<BufReader<TcpStream>>);

impl Remote {
    pub fn new(socket: TcpStream) -> io::Result<Remote> {
        socket.set_read_timeout(Some(SILENCE))?;
        Ok(Remote(Mutex::new(BufReader::new(socket))))
    }

    /// If process 0 is gone, this unwinds the worker, which records the cause.
    fn ask<T: DeserializeOwned>(&self, question: &Question) -> T {
        let socket = &mut *self.0.lock();
        let answer = write(socket.get_ref(), question).and_then(|()| read(socket));
        answer.unwrap_or_else(|error| panic::resume_unwind(Box::new(format!("process 0 does not answer: {error}"))))
    }
}

impl Authority for Remote {
    fn word_of(&self, entry: &Entry) -> Word {
        self.ask(&Question::WordOf(entry.clone()))
    }

    fn entry_at(&self, position: usize) -> Entry {
        self.ask(&Question::EntryAt(position))
    }

    fn ord_of(&self, word: Word) -> Result<Word, Fault> {
        self.ask(&Question::OrdOf(word))
    }
}

/// Answers the questions of one other process, until that closes the connection.
pub fn answer(socket: TcpStream, dictionary: &Dictionary) -> io::Result<()> {
    let mut questions = BufReader::new(&socket);
    loop {
        match read(&mut questions)? {
            Question::WordOf(entry) => write(&socket, &dictionary.word_of(&entry))?,
            Question::EntryAt(position) => write(&socket, &dictionary.entry_at(position))?,
            Question::OrdOf(word) => write(&socket, &dictionary.ord_of(word))?,
        }
    }
}
