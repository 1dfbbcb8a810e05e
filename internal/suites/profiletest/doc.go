// Package profiletest tests on a real grid what services say of themselves, refuse, add and withdraw.
package profiletest
