import socket

from mtrs.commands.processes import free_port


def test_no_port_is_given_twice_and_a_server_can_take_each():
    ports = [free_port() for _ in range(600)]  # unreserved, about twenty of so many would be repeats
    assert len(set(ports)) == len(ports)
    for port in ports[:20]:
        socket.create_server(("127.0.0.1", port)).close()
