package main

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
)

func historyFlags() []cli.Flag {
	const category = "History, at the root and in its group"
	return []cli.Flag{
		&cli.GenericFlag{
			Category: category, Name: "history-age", Value: new(ageValue),
			Usage: "keep every change for this `TIME`, such as 90d or 12h", DefaultText: "30d",
		},
		&cli.GenericFlag{
			Category: category, Name: "history-size", Value: new(sizeValue),
			Usage: "drop the oldest changes sooner if all take more than `SIZE`, such as 500MiB", DefaultText: "4GiB",
		},
	}
}

func historyAge(c *cli.Context) time.Duration {
	return time.Duration(*c.Generic("history-age").(*ageValue))
}

func historySize(c *cli.Context) int64 { return int64(*c.Generic("history-size").(*sizeValue)) }

// An ageValue is a duration that may also be given in days.
type ageValue time.Duration

func (v *ageValue) String() string { return time.Duration(*v).String() }

func (v *ageValue) Set(text string) error {
	age, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days int64
		days, err = strconv.ParseInt(number, 10, 16)
		age = time.Duration(days) * 24 * time.Hour
	}
	if err != nil || age <= 0 {
		return errors.New("give a time above zero, such as 90d or 12h")
	}
	*v = ageValue(age)
	return nil
}

// A sizeValue is a number of bytes that may have a unit.
type sizeValue int64

var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
}

func (v *sizeValue) String() string { return strconv.FormatInt(int64(*v), 10) }

func (v *sizeValue) Set(text string) error {
	suffix := strings.TrimLeft(text, "0123456789")
	count, err := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64)
	unit, known := sizeUnits[strings.ToLower(strings.TrimSpace(suffix))]
	if err != nil || !known || count == 0 || count > math.MaxInt64/unit {
		return errors.New("give a whole number above zero, in bytes or with a unit, such as 500MiB or 10GB")
	}
	*v = sizeValue(count * unit)
	return nil
}
