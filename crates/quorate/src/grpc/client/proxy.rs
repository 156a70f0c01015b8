//! `--proxy`: a tunnel to the master by HTTP CONNECT (RFC 9110, section 9.3.6).

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_net::{Fault, FaultKind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::dial::{Address, DialError};

/// The most bytes of a proxy's answer, and of the file with the login.
const LONGEST_HEAD: usize = 16 << 10;

const MOST_HEADERS: usize = 100;

#[derive(Clone)]
pub(crate) struct Proxy {
    address: Address,
    /// The file is read for each try, so that a new password needs no restart.
    login: Option<PathBuf>,
}

impl Proxy {
    /// No error quotes a password.
    pub(crate) fn new(url: &str, login: Option<&Path>) -> Result<Self, Fault> {
        let usage = |what: &str| Fault::new(what).of_kind(FaultKind::Usage);
        if url.contains('@') {
            return Err(usage(
                "other users can read a password in --proxy. Put USER:PASSWORD in a file, and give that as --proxy-login.",
            ));
        }
        let address = Address::parse(url)
            .ok()
            .filter(|_| url.starts_with("http://") || !url.contains("://"));
        Ok(Self {
            address: address.ok_or_else(|| {
                usage(&format!(
                    "--proxy {url} is not of the form http://HOST:PORT."
                ))
            })?,
            login: login
                .map(|path| read_login(path).map(|_| path.into()))
                .transpose()?,
        })
    }

    /// A socket that leads to `target`, which is `HOST:PORT`. The proxy looks the host up.
    pub(super) async fn tunnel(&self, target: &str) -> Result<TcpStream, DialError> {
        let proxy = &self.address;
        let broken = |error| DialError::Unreachable(format!("the proxy at {proxy}: {error}"));
        let mut socket = proxy.open_socket().await.map_err(broken)?;
        let login = self
            .login
            .as_deref()
            .map(read_login)
            .transpose()
            .map_err(|fault| DialError::Untrusted(fault.message))?;
        let login = login.map(|login| format!("Proxy-Authorization: Basic {login}\r\n"));
        let request = format!(
            "CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n",
            login.unwrap_or_default()
        );
        socket.write_all(request.as_bytes()).await.map_err(broken)?;
        let head = read_head(&mut socket).await.map_err(broken)?;
        let verdict =
            |what: &str| Err(DialError::Untrusted(format!("the proxy at {proxy} {what}")));
        match status(&head) {
            Some(200..300) => Ok(socket),
            Some(401 | 407) if self.login.is_some() => {
                verdict("refused the user or the password. Check --proxy-login.")
            }
            Some(401 | 407) => verdict(
                "wants a login. Put USER:PASSWORD in a file, and give that as --proxy-login.",
            ),
            // So a proxy says that nothing listens there yet.
            Some(code @ (404 | 408 | 429 | 500..)) => Err(DialError::Unreachable(format!(
                "the proxy at {proxy} answers {code}"
            ))),
            Some(code) => verdict(&format!(
                "answers {code}. Ask its owner to allow CONNECT to {target}; many allow only port 443."
            )),
            None => verdict("does not speak HTTP. Check --proxy."),
        }
    }
}

/// `USER:PASSWORD`, in Base64.
fn read_login(path: &Path) -> Result<String, Fault> {
    let unusable = |what: String| Fault::new(what).of_kind(FaultKind::Input);
    let text =
        quorate_formats::read_text(path, 1 << 20).map_err(|error| unusable(error.to_string()))?;
    let line = text.trim_end_matches(['\r', '\n']);
    if !line.contains(':') || line.contains(char::is_control) || line.len() > LONGEST_HEAD {
        return Err(unusable(format!(
            "{}: --proxy-login needs a file of one line, USER:PASSWORD.",
            path.display()
        )));
    }
    Ok(STANDARD.encode(line))
}

/// Reads up to the blank line, and no byte of the tunnel that follows it.
async fn read_head(socket: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut head = Vec::new();
    while !(head.ends_with(b"\n\r\n") || head.ends_with(b"\n\n") || head.len() == LONGEST_HEAD) {
        head.push(socket.read_u8().await?);
    }
    Ok(head)
}

fn status(head: &[u8]) -> Option<u16> {
    let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    response
        .parse(head)
        .ok()
        .filter(httparse::Status::is_complete)
        .and(response.code)
}
