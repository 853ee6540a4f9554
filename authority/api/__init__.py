"""The HTTP edge: parse a request, call a service, and turn its errors into problem documents."""
