// SPDX-License-Identifier: GPL-2.0

//! What neither `std`, `socket2` nor `tokio` offers safely.

#![allow(unsafe_code)]

use socket2::{SockAddr, SockAddrStorage};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;
use tokio::io::unix::AsyncFd;
use tokio::io::Interest;

/// `struct tcp_md5sig` of `linux/tcp.h`.
#[repr(C)]
struct TcpMd5Sig {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    ifindex: libc::c_int,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

/// Signs the TCP segments exchanged with `peer` (RFC 2385). An empty key stops that.
pub fn set_md5_key(socket: impl AsFd, peer: IpAddr, key: &[u8]) -> io::Result<()> {
    let mut option = TcpMd5Sig {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        ifindex: 0,
        key: [0; libc::TCP_MD5SIG_MAXKEYLEN],
    };
    let room = option.key.get_mut(..key.len());
    room.ok_or(io::ErrorKind::InvalidInput)?
        .copy_from_slice(key);
    set_tcp_option(socket, libc::TCP_MD5SIG, &option)
}

/// Bounds TCP's exponential back-off (Linux 6.15).
pub fn limit_retransmission_timeout(socket: impl AsFd, limit: Duration) -> io::Result<()> {
    const TCP_RTO_MAX_MS: libc::c_int = 44;
    set_tcp_option(socket, TCP_RTO_MAX_MS, &(limit.as_millis() as libc::c_int))
}

fn set_tcp_option<T>(socket: impl AsFd, name: libc::c_int, value: &T) -> io::Result<()> {
    // SAFETY: the descriptor is open, and the pointer and length describe `value`.
    check(unsafe {
        libc::setsockopt(
            socket.as_fd().as_raw_fd(),
            libc::IPPROTO_TCP,
            name,
            std::ptr::from_ref(value).cast(),
            size_of::<T>() as libc::socklen_t,
        )
    })
}

/// Lets a task wait for a socket that something else reads.
pub struct Doorbell(AsyncFd<OwnedFd>);

impl Doorbell {
    pub fn new(socket: impl AsFd) -> io::Result<Self> {
        let copy = socket.as_fd().try_clone_to_owned()?;
        // SAFETY: `copy` owns its descriptor, and nothing closes or replaces it before the drop.
        Ok(Self(unsafe {
            AsyncFd::register_with_interest(copy, Interest::READABLE)
        }?))
    }

    /// Waits for more to arrive. The caller must then read until the socket would block.
    pub async fn rung(&self) -> io::Result<()> {
        self.0
            .ready(Interest::READABLE | Interest::ERROR)
            .await?
            .clear_ready();
        Ok(())
    }
}

fn check(result: libc::c_int) -> io::Result<()> {
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
