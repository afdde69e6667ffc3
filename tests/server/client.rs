//! Just enough of an HTTP client to send any header, and to read an event stream as slowly as wanted.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value as Json;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Client(BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Reply {
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).expect(name)
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Json {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }
}

impl Client {
    pub fn connect(address: SocketAddr) -> io::Result<Client> {
        assert!(address.ip().is_loopback());
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        Ok(Client(BufReader::new(socket)))
    }

    /// `line` is a method and a target.
    pub fn request(&mut self, line: &str, headers: &[&str], body: &[u8]) -> io::Result<Reply> {
        self.send(line, headers, body)?;
        self.receive()
    }

    pub fn send(&mut self, line: &str, headers: &[&str], body: &[u8]) -> io::Result<()> {
        let host = (!headers.iter().any(|header| header.starts_with("Host:"))).then_some("Host: localhost");
        let headers: String = headers.iter().chain(&host).map(|header| format!("{header}\r\n")).collect();
        let head = format!("{line} HTTP/1.1\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
        self.0.get_mut().write_all(&[head.as_bytes(), body].concat())
    }

    /// The body of an event stream is left for [`Client::chunk`].
    pub fn receive(&mut self) -> io::Result<Reply> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head += &self.line()?.to_lowercase();
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let body = self.text(length.unwrap_or(0))?;
        Ok(Reply { status: head[9..12].parse().map_err(io::Error::other)?, head, body })
    }

    /// Empty at the end of the body.
    pub fn chunk(&mut self) -> io::Result<String> {
        let length = usize::from_str_radix(self.line()?.trim(), 16).map_err(io::Error::other)?;
        let chunk = self.text(length)?;
        self.line().map(|_| chunk)
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        if self.0.read_line(&mut line)? == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(line) }
    }

    fn text(&mut self, length: usize) -> io::Result<String> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes)?;
        String::from_utf8(bytes).map_err(io::Error::other)
    }
}

pub fn escape(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}
