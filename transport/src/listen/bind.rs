//! Opens sockets. Each function puts the port that the system picked in place of 0.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use socket2::{Domain, Socket, Type};

use super::{ListenError, failed};
use crate::{Protocol, sys};

/// Rides out a burst of a few thousand datagrams. The system may grant less.
const SOCKET_BUFFER: usize = 2 << 20;
/// A port that is free for UDP is seldom taken for TCP.
const PORT_ATTEMPTS: usize = 20;

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

fn bind(socket: &Socket, address: &mut SocketAddr) -> io::Result<()> {
    socket.bind(&(*address).into())?;
    *address = socket.local_addr()?.as_socket().unwrap_or(*address);
    Ok(())
}

/// A bound socket that does not listen yet.
pub(super) fn tcp(address: &mut SocketAddr) -> io::Result<Socket> {
    let socket = open(*address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    bind(&socket, address)?;
    Ok(socket)
}

pub(super) fn quic(address: &mut SocketAddr) -> io::Result<UdpSocket> {
    let socket = datagram(*address)?;
    bind(&socket, address)?;
    Ok(socket.into())
}

/// A UDP socket for each thread, and a TCP socket on the same port.
pub(super) fn udp_and_tcp(
    address: &mut SocketAddr,
    threads: usize,
) -> Result<(Vec<UdpSocket>, Socket), ListenError> {
    let (wanted, mut attempts) = (*address, 1);
    loop {
        *address = wanted;
        let datagrams = udp(address, threads).map_err(failed(wanted, Protocol::Udp))?;
        match tcp(address) {
            Ok(stream) => return Ok((datagrams, stream)),
            Err(_) if wanted.port() == 0 && attempts < PORT_ATTEMPTS => attempts += 1,
            Err(error) => return Err(failed(wanted, Protocol::Tcp)(error)),
        }
    }
}

fn datagram(address: SocketAddr) -> io::Result<Socket> {
    let socket = open(address, Type::DGRAM)?;
    // Where the size is refused, the default serves.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    Ok(socket)
}

fn udp_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = datagram(address)?;
    if address.ip().is_unspecified() {
        sys::report_destination(&socket, address.is_ipv6())?;
    }
    // Sandboxes that imitate Linux may lack the option, and replies are small enough without it.
    #[cfg(target_os = "linux")]
    let _ = sys::never_fragment(&socket, address.is_ipv6());
    // Only Linux wakes a reader when its socket is shut down, so elsewhere it must look up.
    #[cfg(not(target_os = "linux"))]
    socket.set_read_timeout(Some(std::time::Duration::from_millis(200)))?;
    Ok(socket)
}

fn udp(address: &mut SocketAddr, threads: usize) -> io::Result<Vec<UdpSocket>> {
    // Bound before it is made shareable, so that another server's port is never joined by mistake.
    let first = udp_socket(*address)?;
    bind(&first, address)?;
    let mut sockets = Vec::new();
    for _ in 1..threads {
        // Only Linux spreads datagrams over the sockets of a port.
        let next = if cfg!(target_os = "linux") {
            let next = udp_socket(*address)?;
            first.set_reuse_port(true)?;
            next.set_reuse_port(true)?;
            bind(&next, address)?;
            next
        } else {
            first.try_clone()?
        };
        sockets.push(next.into());
    }
    sockets.push(first.into());
    Ok(sockets)
}
